package balancer

import (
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
	want
	slot chan *Slot // receives once, as it leaves the queue; nil if waiting became hopeless
}

// Claim takes a slot on the best fleet not in tried, waiting for as long as
// maxWait while all are full. The caller must release the slot.
func (p *Pool) Claim(ctx context.Context, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	return p.claim(ctx, want{need: anySlot, tried: tried}, maxWait)
}

// ClaimFor is [Pool.Claim] for a call by which the fleet will be judged. It may
// choose a fleet for what the call would show: see [Failing].
func (p *Pool) ClaimFor(ctx context.Context, call Call, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	return p.claim(ctx, want{need: anySlot, tried: tried, call: &call}, maxWait)
}

// ClaimFree is Claim for a call that a fleet must not refuse. It takes a slot only
// where a worker is believed free, and fails with [ErrFull] rather than wait.
func (p *Pool) ClaimFree(ctx context.Context, tried []*Fleet) (*Slot, error) {
	return p.claim(ctx, want{need: freeWorker, tried: tried}, 0)
}

// ClaimFreeFor is to [Pool.ClaimFree] what ClaimFor is to Claim.
func (p *Pool) ClaimFreeFor(ctx context.Context, call Call, tried []*Fleet) (*Slot, error) {
	return p.claim(ctx, want{need: freeWorker, tried: tried, call: &call}, 0)
}

func (p *Pool) claim(ctx context.Context, w want, maxWait time.Duration) (*Slot, error) {
	deadline := time.Now().Add(maxWait)
	for range maxAsks {
		slot, err := p.acquire(ctx, w, time.Until(deadline))
		if err != nil {
			return nil, err
		}
		if slot.request.granted(ctx) {
			return slot, nil
		}
		// Another process was quicker, and the ledger has told us so.
		p.mu.Lock()
		slot.returnTrial()
		p.mu.Unlock()
		slot.Release()
	}
	return nil, ErrFull
}

func (p *Pool) acquire(ctx context.Context, wanted want, maxWait time.Duration) (*Slot, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	slot, w, err := p.takeOrQueue(wanted, maxWait > 0)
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
func (p *Pool) takeOrQueue(wanted want, mayWait bool) (*Slot, *waiter, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch chosen := p.chooseLocked(wanted); {
	case chosen.fleet != nil:
		slot := p.takeLocked(chosen.fleet)
		if chosen.trial {
			slot.beginTrial()
		}
		return slot, nil, nil
	case wanted.need == freeWorker:
		return nil, nil, ErrFull
	case !chosen.canWait:
		return nil, nil, ErrNoFleet
	case !mayWait:
		slot, err := p.takeLastResortLocked(wanted.tried)
		return slot, nil, err
	case len(p.queue) >= maxWaiting:
		return nil, nil, ErrQueueFull
	}
	w := &waiter{want: want{need: anySlot, tried: wanted.tried}, slot: make(chan *Slot, 1)}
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
	return p.takeLastResortLocked(w.tried)
}

func (p *Pool) takeLastResortLocked(tried []*Fleet) (*Slot, error) {
	if f := p.chooseLocked(want{need: lastResort, tried: tried}).fleet; f != nil {
		return p.takeLocked(f), nil
	}
	return nil, ErrFull
}

// dispatchLocked answers, in order of arrival, every waiter that can be answered. It
// must follow each change that could free a slot or make waiting useless.
func (p *Pool) dispatchLocked() {
	allFull := false // spares a search for each of the waiters that have tried nothing
	p.queue = slices.DeleteFunc(p.queue, func(w *waiter) bool {
		if allFull && len(w.tried) == 0 {
			return false
		}
		switch chosen := p.chooseLocked(w.want); {
		case chosen.fleet != nil:
			w.slot <- p.takeLocked(chosen.fleet)
		case !chosen.canWait:
			w.slot <- nil
		default:
			allFull = allFull || len(w.tried) == 0
			return false
		}
		return true
	})
}
