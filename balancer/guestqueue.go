package balancer

import (
	"slices"
	"time"
)

// A held call stays in its process through an upgrade, and the newest process hears of a
// free slot first. So that newer calls cannot take every slot, each of a guest's held
// calls has a stand-in in the queue here. A slot that falls to a stand-in is only set
// aside: the guest is told that it is free, and asks for it in the usual way. Each
// statement replaces all of the guest's stand-ins, and frees what was set aside for them.

// HeldCalls is those of a pool's held calls that have one way.
type HeldCalls struct {
	Way   *Way      `json:"Way"`
	Count int       `json:"Count"`
	Since time.Time `json:"Since"` // when the first arrived
	// Fleets are those of the way that it could send them to. An old process learns of no new ones.
	Fleets []string `json:"Fleets"`
}

// heldCallsLocked returns this pool's own.
func (p *Pool) heldCallsLocked() (all []HeldCalls) {
	index := map[*Way]int{}
	for _, w := range p.queue {
		if w.Need != Held || w.guest != nil {
			continue
		}
		way := w.Call.way()
		if len(w.Tried) > 0 { // a bot has failed it, so it has fewer fleets than the others
			all = append(all, HeldCalls{Way: way, Count: 1, Since: w.Arrived, Fleets: p.usableLocked(way, w.Tried)})
			continue
		}
		if _, listed := index[way]; !listed {
			index[way], all = len(all), append(all, HeldCalls{Way: way, Since: w.Arrived, Fleets: p.usableLocked(way, nil)})
		}
		all[index[way]].Count++
	}
	return all
}

// usableLocked counts a drained fleet, as the newest process may have ended the drain.
func (p *Pool) usableLocked(way *Way, tried []*Fleet) (names []string) {
	for _, group := range way.Groups {
		for _, f := range p.groupLocked(group).fleets {
			if f.meets(noWorker, 0) && !slices.Contains(tried, f) {
				names = append(names, f.label)
			}
		}
	}
	return names
}

// queueLocked takes our fleets under the guest's names.
func (g *Guest) queueLocked(held []HeldCalls, fleets map[string]*Fleet) {
	for _, calls := range held {
		usable := map[*Fleet]bool{}
		for _, name := range calls.Fleets {
			usable[fleets[name]] = true
		}
		standIn := want{Want: Want{Call: Call{Way: calls.Way}, Need: Held, Arrived: calls.Since}, only: usable}
		for range min(calls.Count, MaxWaiting) {
			w, _ := g.pool.enqueueLocked(standIn) // a held call is never refused
			w.guest = g
			g.standIns++
			g.pool.guestsHeld++
		}
	}
}

func (g *Guest) unqueueLocked() {
	if g.standIns == 0 {
		return
	}
	p := g.pool
	p.queue = slices.DeleteFunc(p.queue, func(w *waiter) bool {
		if w.guest == g {
			w.countOut()
		}
		return w.guest == g
	})
	for _, slots := range g.setAside {
		for _, slot := range slots {
			slot.vacateLocked()
		}
	}
	clear(g.setAside)
	p.guestsHeld, g.standIns = p.guestsHeld-g.standIns, 0
}

func (g *Guest) setAsideLocked(f *Fleet) {
	g.setAside[f] = append(g.setAside[f], g.pool.occupyLocked(f))
}

// OnHoldInGuests returns the number of calls that older processes hold.
func (p *Pool) OnHoldInGuests() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.guestsHeld
}
