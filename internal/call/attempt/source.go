package attempt

import (
	"context"
	"net/http"
	"slices"
	"time"

	"callgate/balancer"
)

// Source gives a place on the best fleet that is not in tried.
type Source func(ctx context.Context, tried []*balancer.Fleet, maxWait time.Duration) (place, error)

// place is what a try holds of a fleet.
type place interface {
	Fleet() *balancer.Fleet
	Target() balancer.Target
	// settle tells the pool what the try showed, and gives up the place or passes it on.
	settle(*Try)
}

// Slots takes slots, and waits in the queue for one.
func Slots(pool *balancer.Pool) Source {
	return func(ctx context.Context, tried []*balancer.Fleet, maxWait time.Duration) (place, error) {
		taken, err := pool.Claim(ctx, tried, maxWait)
		return slot{taken}, err
	}
}

// FreeSlots takes a slot only where a worker is believed free.
func FreeSlots(pool *balancer.Pool) Source {
	return func(ctx context.Context, tried []*balancer.Fleet, _ time.Duration) (place, error) {
		taken, err := pool.ClaimFree(ctx, tried)
		return slot{taken}, err
	}
}

type slot struct{ *balancer.Slot }

func (s slot) settle(try *Try) {
	switch {
	case try.Link != nil:
		s.Connected()
		try.Link.Slot = s.Slot
	case try.Result == Full, try.kind == post && try.mayHaveStartedCall():
		s.ReleaseFull()
	case try.Unanswered():
		s.ReleaseFailed()
	default:
		s.Release()
	}
}

func (t *Try) mayHaveStartedCall() bool {
	return slices.Contains([]Result{Accepted, NoResponse, TimedOut, Garbled, Errored}, t.Result)
}

// Reservations holds a worker for at most ttl, for a call that takes no slot.
func Reservations(pool *balancer.Pool, ttl time.Duration) Source {
	return func(ctx context.Context, tried []*balancer.Fleet, _ time.Duration) (place, error) {
		made, err := pool.Reserve(ctx, tried, ttl)
		return reservation{made}, err
	}
}

type reservation struct{ *balancer.Reservation }

func (r reservation) settle(try *Try) {
	switch {
	case try.Status() == http.StatusTooManyRequests:
		r.EndFull()
	case try.Answer == nil && try.mayHaveStartedCall():
		// The fleet may yet take the worker, so the reservation runs its course.
	default:
		r.End()
	}
}

// AnyLive takes nothing: it names each fleet that is up, busy or not.
func AnyLive(pool *balancer.Pool) Source {
	live := pool.LiveFleets()
	return func(_ context.Context, tried []*balancer.Fleet, _ time.Duration) (place, error) {
		if len(tried) == len(live) {
			return nil, balancer.ErrNoFleet
		}
		return unheld{live[len(tried)]}, nil
	}
}

type unheld struct{ fleet *balancer.Fleet }

func (u unheld) Fleet() *balancer.Fleet  { return u.fleet }
func (u unheld) Target() balancer.Target { return u.fleet.Target() }
func (u unheld) settle(*Try)             {}
