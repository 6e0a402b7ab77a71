package attempt

import (
	"context"
	"net/http"
	"slices"
	"time"

	"callgate/balancer"
)

// Source gives a place on the best fleet that meets a want, or nil and an error.
type Source func(context.Context, want) (place, error)

type want struct {
	call     balancer.Call
	tried    []*balancer.Fleet
	maxWait  time.Duration
	freeOnly bool
}

// place is what a try holds of a fleet.
type place interface {
	Fleet() *balancer.Fleet
	Target() balancer.Target
	// conclude tells the pool what the try showed, and gives up the place or passes it on.
	conclude(*Try)
}

// Slots takes slots, and waits in the queue for one.
func Slots(pool *balancer.Pool) Source {
	return func(ctx context.Context, w want) (place, error) {
		if w.freeOnly {
			return slotOrError(pool.ClaimFree(ctx, w.tried))
		}
		return slotOrError(pool.ClaimFor(ctx, w.call, w.tried, w.maxWait))
	}
}

// FreeSlots takes a slot only where a worker is believed free.
func FreeSlots(pool *balancer.Pool) Source {
	return func(ctx context.Context, w want) (place, error) {
		return slotOrError(pool.ClaimFreeFor(ctx, w.call, w.tried))
	}
}

func slotOrError(taken *balancer.Slot, err error) (place, error) {
	if err != nil {
		return nil, err
	}
	return slot{taken}, nil
}

type slot struct{ *balancer.Slot }

func (s slot) conclude(try *Try) {
	verdict, reason := try.verdict()
	s.Judge(try.call, verdict, reason) // before a waiting call can get the slot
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
	return func(ctx context.Context, w want) (place, error) {
		made, err := pool.ReserveFor(ctx, w.call, w.tried, ttl)
		if err != nil {
			return nil, err
		}
		return reservation{made}, nil
	}
}

type reservation struct{ *balancer.Reservation }

func (r reservation) conclude(try *Try) {
	verdict, reason := try.verdict()
	r.Judge(try.call, verdict, reason)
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
	return func(_ context.Context, w want) (place, error) {
		if len(w.tried) == len(live) {
			return nil, balancer.ErrNoFleet
		}
		return unheld{live[len(w.tried)]}, nil
	}
}

type unheld struct{ fleet *balancer.Fleet }

func (u unheld) Fleet() *balancer.Fleet  { return u.fleet }
func (u unheld) Target() balancer.Target { return u.fleet.Target() }
func (u unheld) conclude(*Try)           {}
