package balancer

import (
	"context"
	"slices"
	"time"
)

// MaxWaiting is for each group, so that a full one cannot fill the queue of another.
const MaxWaiting = 1024

// waiter is a claim in the queue.
type waiter struct {
	want
	met   *group     // in whose queue it counts, wherever its way leads later
	slot  chan *Slot // receives once, as it leaves the queue; nil if waiting became hopeless
	guest *Guest     // set if it only stands in for a call of that guest
}

// isCall reports whether a caller has no try at all meanwhile.
func (w *waiter) isCall() bool { return w.Need != Hedge }

func (p *Pool) enqueueLocked(wanted want) (*waiter, error) {
	met := p.groupLocked(wanted.Call.way().Met)
	w := &waiter{want: wanted, met: met, slot: make(chan *Slot, 1)}
	if w.isCall() {
		// A held call has been answered, and cannot be refused for a newcomer's sake.
		if met.waiting >= MaxWaiting && w.Need != Held {
			return nil, ErrQueueFull
		}
		met.waiting++
		met.hedges.noteWait()
	}
	place := len(p.queue)
	for place > 0 && p.queue[place-1].Arrived.After(w.Arrived) {
		place--
	}
	p.queue = slices.Insert(p.queue, place, w)
	return w, nil
}

func (w *waiter) countOut() {
	if w.isCall() {
		w.met.waiting--
	}
}

func (p *Pool) await(ctx context.Context, w *waiter) (slot *Slot, err error) {
	timeout := time.NewTimer(w.MaxWait)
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
			slot.ReleaseUnused()
		}
		return nil, ctx.Err()
	case slot == nil:
		return nil, ErrNoFleet
	default:
		return slot, nil
	}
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
	w.countOut()
	if !stillWanted {
		return nil, nil
	}
	return p.takeLastResortLocked(w.want)
}

// waiterKind is all that the chooser tells apart in waiters that have tried nothing.
type waiterKind struct {
	way    *Way
	need   Need
	post   bool
	judged bool
	marked *bot // nil if no fleet is failing for their bot
}

func (p *Pool) kindOfLocked(w *waiter) waiterKind {
	kind := waiterKind{way: w.Call.way(), need: w.Need, post: w.Call.Post, judged: w.judged}
	if w.judged {
		if b := p.standingLocked(w.Call, w.first); b.Marks > 0 {
			kind.marked = b
		}
	}
	return kind
}

// dispatchLocked answers, in order of arrival, every waiter that can be answered. It
// must follow each change that could free a slot or make waiting useless.
func (p *Pool) dispatchLocked() {
	if len(p.queue) == 0 {
		return
	}
	mustWait := map[waiterKind]bool{} // spares a search for each of a thousand alike
	p.queue = slices.DeleteFunc(p.queue, func(w *waiter) bool {
		kind := p.kindOfLocked(w)
		if w.isFirstTry() && mustWait[kind] {
			return false
		}
		switch chosen := p.chooseLocked(&w.want); {
		case chosen.fleet != nil && w.guest != nil:
			w.guest.setAsideLocked(chosen.fleet)
		case chosen.fleet != nil:
			w.slot <- p.takeChosenLocked(&w.want, chosen)
		case !chosen.canWait:
			w.slot <- nil
		default:
			mustWait[kind] = mustWait[kind] || w.isFirstTry()
			return false
		}
		w.countOut()
		return true
	})
}

// Waiting returns the number of calls in the queue.
func (p *Pool) Waiting() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	waiting := 0
	for _, g := range p.groups {
		waiting += g.waiting
	}
	return waiting
}

// WaitingByGroup returns, for each group, the calls in the queue that it could take, and
// the requests in [Pool.AwaitLive].
func (p *Pool) WaitingByGroup() map[string]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	waiting := map[string]int{}
	for way, requests := range p.awaitingLive {
		for _, name := range way.Groups {
			waiting[name] += requests
		}
	}
	for _, w := range p.queue {
		if w.isCall() {
			for _, name := range w.Call.way().Groups {
				waiting[name]++
			}
		}
	}
	return waiting
}
