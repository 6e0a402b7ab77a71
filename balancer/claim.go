package balancer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
)

const (
	maxWaiting = 1024
	// maxAsks bounds how often one claim may lose a slot to other processes.
	maxAsks = 100
)

// The reasons for which a claim or a reservation fails.
var (
	ErrNoFleet   = errors.New("no fleet is up and ready")
	ErrFull      = errors.New("every fleet is full")
	ErrQueueFull = errors.New("too many calls are waiting")
)

// waiter is a call in the queue.
type waiter struct {
	tried []*Fleet
	slot  chan *Slot // receives once, as it leaves the queue; nil if waiting became hopeless
}

// Claim takes a slot on the best fleet not in tried, waiting for as long as
// maxWait while all are full. The caller must release the slot.
func (p *Pool) Claim(ctx context.Context, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	deadline := time.Now().Add(maxWait)
	for range maxAsks {
		slot, err := p.acquire(ctx, tried, time.Until(deadline))
		if err != nil {
			return nil, err
		}
		if slot.request.granted(ctx) {
			return slot, nil
		}
		// Another process was quicker, and the ledger has told us so.
		slot.Release()
	}
	return nil, ErrFull
}

// ClaimFree is Claim for a call that a fleet must not refuse. It takes a slot only
// where a worker is believed free, and fails with [ErrFull] rather than wait.
func (p *Pool) ClaimFree(ctx context.Context, tried []*Fleet) (*Slot, error) {
	for asks := 0; asks < maxAsks && ctx.Err() == nil; asks++ {
		slot := p.takeFree(tried)
		if slot == nil {
			return nil, ErrFull
		}
		if slot.request.granted(ctx) {
			return slot, nil
		}
		slot.Release()
	}
	return nil, cmp.Or(ctx.Err(), ErrFull)
}

func (p *Pool) takeFree(tried []*Fleet) *Slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	if best, _ := p.chooseLocked(tried); best != nil && best.free() > 0 {
		return p.takeLocked(best)
	}
	return nil
}

func (p *Pool) acquire(ctx context.Context, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	slot, w, err := p.takeOrQueue(tried, maxWait > 0)
	if w == nil {
		return slot, err
	}

	timeout := time.NewTimer(maxWait)
	defer timeout.Stop()
	select {
	case slot = <-w.slot:
	case <-timeout.C:
		if slot, err = p.leave(w, true); err != nil {
			return nil, err
		}
	case <-ctx.Done():
		slot, _ = p.leave(w, false)
	}

	switch {
	case ctx.Err() != nil:
		if slot != nil {
			slot.Release()
		}
		return nil, ctx.Err()
	case slot == nil:
		return nil, ErrNoFleet
	default:
		return slot, nil
	}
}

// takeOrQueue gives a slot, a place in the queue, or an error. A newcomer cannot
// jump the queue: dispatch leaves no slot free that a waiter could take.
func (p *Pool) takeOrQueue(tried []*Fleet, mayWait bool) (*Slot, *waiter, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	best, canWait := p.chooseLocked(tried)
	switch {
	case best != nil:
		return p.takeLocked(best), nil, nil
	case !canWait:
		return nil, nil, ErrNoFleet
	case !mayWait:
		slot, err := p.lastResortLocked(tried)
		return slot, nil, err
	case len(p.queue) >= maxWaiting:
		return nil, nil, ErrQueueFull
	}
	w := &waiter{tried: tried, slot: make(chan *Slot, 1)}
	p.queue = append(p.queue, w)
	return nil, w, nil
}

// leave takes w out of the queue. If dispatch got there first, its answer stands.
func (p *Pool) leave(w *waiter, stillWanted bool) (*Slot, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.queue, w)
	if i < 0 {
		return <-w.slot, nil
	}
	p.queue = slices.Delete(p.queue, i, i+1)
	if !stillWanted {
		return nil, nil
	}
	return p.lastResortLocked(w.tried)
}

// chooseLocked returns the best candidate, and whether waiting could produce one.
func (p *Pool) chooseLocked(tried []*Fleet) (best *Fleet, canWait bool) {
	for _, f := range p.fleets {
		if !f.alive() || slices.Contains(tried, f) {
			continue
		}
		canWait = canWait || f.worthWaitingFor()
		if f.health.Up && f.underCap() && (best == nil || f.outranks(best)) {
			best = f
		}
	}
	return best, canWait
}

// lastResortLocked takes a slot on a fleet that is ejected as full but has lost calls
// since: slow probes can keep one out for longer than a caller waits.
func (p *Pool) lastResortLocked(tried []*Fleet) (*Slot, error) {
	var best *Fleet
	for _, f := range p.fleets {
		if f.alive() && f.underCap() && f.tier() < believedFull && !slices.Contains(tried, f) &&
			(best == nil || f.outranks(best)) {
			best = f
		}
	}
	if best == nil {
		return nil, ErrFull
	}
	return p.takeLocked(best), nil
}

// dispatchLocked answers, in order of arrival, every waiter that can be answered. It
// must follow each change that could free a slot or make waiting useless.
func (p *Pool) dispatchLocked() {
	allFull := false // spares a search for each of the waiters that have tried nothing
	p.queue = slices.DeleteFunc(p.queue, func(w *waiter) bool {
		if allFull && len(w.tried) == 0 {
			return false
		}
		best, canWait := p.chooseLocked(w.tried)
		switch {
		case best != nil:
			w.slot <- p.takeLocked(best)
		case !canWait:
			w.slot <- nil
		default:
			allFull = allFull || len(w.tried) == 0
			return false
		}
		return true
	})
}
