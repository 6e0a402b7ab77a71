package balancer

import (
	"sync"
	"time"
)

// Pool is a set of fleets and the calls waiting for them. Its zero value is an
// empty pool, and it is safe for concurrent use.
type Pool struct {
	sharing sync.Mutex // serialises Share
	unshare func()

	mu           sync.Mutex
	fleets       []*Fleet          // as configured, then the removed ones that are still in use
	byLabel      map[string]*Fleet // replaced, never changed
	queue        []*waiter
	guestsHeld   int          // calls that have stand-ins
	awaitingLive map[*Way]int // see AwaitLive
	turn         uint64
	reservations map[string]*Reservation
	ledgerSync   ledgerSync

	dispatchedByProbe time.Time

	groups map[string]*group
	byID   map[ID]*Fleet // the configured fleets
	absent map[ID]absentScore
	bots   bots
	moment moment

	watchFailing func(Status)
	watchOutages func(group string, began bool)
	news         []func() // calls of the watchers, for when the lock is released
}

// Configure makes targets the pool's fleets, and returns them in the same order.
// Calls and reservations stay with their address, whatever its name, and those on
// a fleet that is left out go on. A new fleet is usable at once, unless
// beliefs has an entry under its name.
func (p *Pool) Configure(targets []Target, beliefs map[string]Belief) []*Fleet {
	return p.Regroup(targets, beliefs, nil)
}

// Regroup is Configure that also gives the calls which have a way among the keys of ways
// the value instead. That is one step, so no call finds its new groups still empty.
func (p *Pool) Regroup(targets []Target, beliefs map[string]Belief, ways map[*Way]*Way) []*Fleet {
	p.mu.Lock()
	defer p.mu.Unlock()
	for older, newer := range ways {
		older.newer.Store(newer)
	}

	fleets, rest := match(p.fleets, targets)
	for i, target := range targets {
		f := fleets[i]
		if f == nil {
			f = p.newFleet()
			fleets[i] = f
		}
		fresh := f.removed || f.target.URL != target.URL
		f.target, f.removed = target, false
		if fresh {
			f.awaitedProbe = 0
			f.believe(Belief{Health: Health{Up: true}, Room: max(f.limit(), f.taken())})
			f.estimate.guessed = true
			if belief, ok := beliefs[target.Name]; ok {
				f.believe(belief)
				f.estimate.guessed = !belief.Health.Counts
			}
		}
	}

	p.fleets = append([]*Fleet(nil), fleets...)
	for _, f := range rest {
		f.removed = true
		if f.calls > 0 || f.bookings > 0 {
			p.fleets = append(p.fleets, f)
		}
	}
	p.followAbsencesLocked(fleets)
	p.regroupLocked(fleets)
	p.labelLocked()
	p.ledgerSync.changed()
	p.dispatchLocked()
	return fleets
}

// newFleet returns a fleet that is not yet configured.
func (p *Pool) newFleet() *Fleet {
	return &Fleet{pool: p, removed: true, size: usualSize, score: &score{}, reserved: map[*Reservation]struct{}{}}
}

// Snapshot returns every fleet in the order configured, followed by the removed
// ones that still have calls.
func (p *Pool) Snapshot() []Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := make([]Status, 0, len(p.fleets))
	for _, f := range p.fleets {
		if !f.removed || f.calls > 0 {
			all = append(all, f.status())
		}
	}
	return all
}

// Live returns the targets of [Pool.LiveFleets].
func (p *Pool) Live() []Target {
	var targets []Target
	for _, f := range p.LiveFleets() {
		targets = append(targets, f.Target())
	}
	return targets
}

// LiveFleets returns the fleets that name no group, in the order of [Pool.AnyLive].
func (p *Pool) LiveFleets() []*Fleet {
	var live []*Fleet
	for next := p.AnyLive(nil, live); next != nil; next = p.AnyLive(nil, live) {
		live = append(live, next)
	}
	return live
}

// Alive reports whether some fleet takes calls or is merely full.
func (p *Pool) Alive() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.fleets {
		if f.alive() {
			return true
		}
	}
	return false
}

// Held returns the number of slots taken here, guests' included.
func (p *Pool) Held() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	held := 0
	for _, f := range p.fleets {
		held += f.calls
	}
	return held
}
