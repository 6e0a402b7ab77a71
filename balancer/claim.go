package balancer

import (
	"context"
	"errors"
	"time"
)

// maxAsks bounds how often one claim may lose a slot to other processes.
const maxAsks = 100

// The reasons for which a claim or a reservation fails.
var (
	ErrNoFleet   = errors.New("no fleet is up and ready")
	ErrFull      = errors.New("every fleet is full")
	ErrQueueFull = errors.New("too many calls are waiting")
)

// Take takes a slot on the best fleet for a call by which that fleet will be judged. It
// may choose a fleet for what the call would show: see [Failing]. The caller must
// release the slot.
func (p *Pool) Take(ctx context.Context, w Want) (*Slot, error) {
	return p.claim(ctx, want{Want: w, judged: true})
}

// Claim takes a slot on the best fleet not in tried, waiting for as long as
// maxWait while all are full. The caller must release the slot.
func (p *Pool) Claim(ctx context.Context, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	return p.claim(ctx, want{Want: Want{Tried: tried, MaxWait: maxWait}})
}

// ClaimFree is Claim for a call that a fleet must not refuse. It takes a slot only
// where a worker is believed free, and fails with [ErrFull] rather than wait.
func (p *Pool) ClaimFree(ctx context.Context, tried []*Fleet) (*Slot, error) {
	return p.claim(ctx, want{Want: Want{Need: FreeWorker, Tried: tried}})
}

// ClaimFor is [Pool.Take] with the need [AnySlot].
func (p *Pool) ClaimFor(ctx context.Context, call Call, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	return p.Take(ctx, Want{Call: call, Tried: tried, MaxWait: maxWait})
}

// ClaimFreeFor is [Pool.Take] with the need [FreeWorker].
func (p *Pool) ClaimFreeFor(ctx context.Context, call Call, tried []*Fleet) (*Slot, error) {
	return p.Take(ctx, Want{Call: call, Need: FreeWorker, Tried: tried})
}

// AnyLive returns the best fleet for a request that starts no call and takes no slot, or
// nil. A full fleet will do; a failing or a drained one only if there is no other.
func (p *Pool) AnyLive(way *Way, tried []*Fleet) *Fleet {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.chooseLocked(&want{Want: Want{Call: Call{Way: way}, Need: noWorker, Tried: tried}}).fleet
}

func (p *Pool) claim(ctx context.Context, w want) (*Slot, error) {
	now := time.Now()
	deadline := now.Add(w.MaxWait)
	if w.Arrived.IsZero() {
		w.Arrived = now
	}
	for asks := range maxAsks {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		slot, waiting, err := p.takeOrQueue(&w, asks == 0)
		if waiting != nil {
			slot, err = p.await(ctx, waiting)
		}
		if err != nil {
			return nil, err
		}
		if slot.request.granted(ctx) {
			return slot, nil
		}
		// Another process was quicker, and the ledger has told us so.
		slot.ReleaseUnused()
		w.MaxWait = time.Until(deadline)
	}
	return nil, ErrFull
}

// takeOrQueue gives a slot, a place in the queue, or an error. A newcomer cannot
// jump the queue: dispatch leaves no slot free that a waiter could take.
func (p *Pool) takeOrQueue(w *want, arriving bool) (*Slot, *waiter, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if arriving {
		p.arriveLocked(w)
	}
	switch chosen := p.chooseLocked(w); {
	case chosen.fleet != nil:
		return p.takeChosenLocked(w, chosen), nil, nil
	case !w.Need.waits():
		return nil, nil, ErrFull
	case !chosen.canWait:
		return nil, nil, ErrNoFleet
	case w.MaxWait <= 0:
		slot, err := p.takeLastResortLocked(*w)
		return slot, nil, err
	}
	waiting, err := p.enqueueLocked(*w)
	return nil, waiting, err
}

func (p *Pool) takeLastResortLocked(w want) (*Slot, error) {
	if w.Need != AnySlot {
		return nil, ErrFull
	}
	w.Need = lastResort
	chosen := p.chooseLocked(&w)
	if chosen.fleet == nil {
		return nil, ErrFull
	}
	return p.takeChosenLocked(&w, chosen), nil
}

func (p *Pool) takeChosenLocked(w *want, chosen choice) *Slot {
	slot := p.takeLocked(chosen.fleet)
	slot.issuedFor(w, chosen)
	if w.Need == Hedge {
		slot.budget = &p.groupLocked(w.Call.way().Met).hedges
		slot.budget.spend()
	}
	return slot
}
