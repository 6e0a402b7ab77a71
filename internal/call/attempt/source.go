package attempt

import (
	"context"
	"net/http"
	"slices"
	"time"

	"callgate/balancer"
)

// Source gives a place on the best fleet that meets a want, or nil and an error.
type Source func(context.Context, balancer.Want) (place, error)

// place is what a try holds of a fleet.
type place interface {
	Fleet() *balancer.Fleet
	Target() balancer.Target
	// conclude tells the pool what the try showed, and gives up the place or passes it on.
	conclude(*Try)
	// giveBack gives up a place on which no try was made.
	giveBack()
}

// Slots takes slots, and waits in the queue for one.
func Slots(pool *balancer.Pool) Source {
	return func(ctx context.Context, w balancer.Want) (place, error) {
		taken, err := pool.Take(ctx, w)
		if err != nil {
			return nil, err
		}
		return slot{taken}, nil
	}
}

type slot struct{ *balancer.Slot }

func (s slot) giveBack() { s.ReleaseUnused() }

func (s slot) conclude(try *Try) {
	verdict, reason := try.verdict()
	s.Judge(try.call, verdict, reason) // before a waiting call can get the slot
	switch {
	case try.Link != nil:
		s.Connected()
		try.Link.Slot = s.Slot
	case try.Result == Full, try.kind == post && try.mayHaveStartedCall():
		s.ReleaseFull()
	case try.wasGivenUp():
		s.ReleaseGivenUp(verdict == balancer.Unanswered)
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
	return func(ctx context.Context, w balancer.Want) (place, error) {
		made, err := pool.ReserveFor(ctx, w.Call, w.Tried, ttl)
		if err != nil {
			return nil, err
		}
		return reservation{made}, nil
	}
}

type reservation struct{ *balancer.Reservation }

func (r reservation) giveBack() { r.End() }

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

// AnyLive takes nothing: it names each fleet that is up, busy or not. With the need
// [balancer.Held] it waits for one, for as long as the request may last.
func AnyLive(pool *balancer.Pool) Source {
	return func(ctx context.Context, w balancer.Want) (place, error) {
		live := pool.AnyLive(w.Call.Way, w.Tried)
		if live == nil && w.Need == balancer.Held {
			live = pool.AwaitLive(ctx, w.Call.Way, w.Tried)
		}
		if live == nil {
			return nil, balancer.ErrNoFleet
		}
		return unheld{live}, nil
	}
}

type unheld struct{ fleet *balancer.Fleet }

func (u unheld) Fleet() *balancer.Fleet  { return u.fleet }
func (u unheld) Target() balancer.Target { return u.fleet.Target() }
func (u unheld) conclude(*Try)           {}
func (u unheld) giveBack()               {}
