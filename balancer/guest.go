package balancer

import "context"

// Guest is a pool acting as the [Ledger] of another: an older process, whose calls
// hold slots here. It is for one goroutine at a time.
type Guest struct {
	pool  *Pool
	slots map[*Fleet][]*Slot
}

// Guest opens an account for another pool, with what it held when it last left one.
// The caller must close it or have it leave.
func (p *Pool) Guest(held ...Holding) *Guest {
	p.mu.Lock()
	defer p.mu.Unlock()
	g := &Guest{pool: p, slots: map[*Fleet][]*Slot{}}
	_, calls := p.identify(held)
	for f, n := range calls {
		f.remoteCalls -= min(n, f.remoteCalls) // if it was this pool that it left
	}
	g.hold(calls)
	return g
}

// Exchange implements [Ledger]. It never fails.
func (g *Guest) Exchange(ctx context.Context, statement Statement) (Reply, error) {
	reply := Reply{Granted: make([]bool, len(statement.Requests)), Others: map[string]int{}}
	fleets, slots := g.record(statement, reply.Granted)

	// This pool may have a ledger of its own to satisfy.
	for i, slot := range slots {
		if slot != nil {
			reply.Granted[i] = slot.request.granted(ctx)
		}
	}

	g.pool.mu.Lock()
	defer g.pool.mu.Unlock()
	for i, slot := range slots {
		if slot != nil && reply.Granted[i] {
			g.lend(slot)
		} else if slot != nil {
			slot.vacateLocked()
		}
	}
	g.pool.dispatchLocked()
	reply.Bookings = g.pool.bookings()
	for name, f := range fleets {
		if !lendable(f) {
			reply.Closed = append(reply.Closed, name)
		}
		if f != nil {
			reply.Others[name] = f.load() - len(g.slots[f])
		}
	}
	return reply, nil
}

func lendable(f *Fleet) bool { return f != nil && f.ready() && f.underCap() }

// record brings the guest's slots in line with its holdings, and grants what
// requests it can. It returns our fleets under the guest's names, and the new slots.
func (g *Guest) record(statement Statement, granted []bool) (map[string]*Fleet, []*Slot) {
	p := g.pool
	p.mu.Lock()
	defer p.mu.Unlock()

	fleets, calls := p.identify(statement.Holdings)
	g.hold(calls)
	p.applyBookings(statement.Bookings)

	slots := make([]*Slot, len(statement.Requests))
	for i, req := range statement.Requests {
		f := fleets[req.Fleet]
		granted[i] = lendable(f) && (req.Room == 0 || f.taken()-f.endedReservations() < req.Room)
		if granted[i] && req.Booking != nil {
			p.applyBookings([]Booking{*req.Booking})
		} else if granted[i] {
			slots[i] = p.takeLocked(f)
		}
	}
	return fleets, slots
}

// identify returns our fleets under a guest's names, and its calls on each.
func (p *Pool) identify(holdings []Holding) (map[string]*Fleet, map[*Fleet]int) {
	targets := make([]Target, len(holdings))
	for i, h := range holdings {
		targets[i] = Target{Name: h.Fleet, URL: h.URL, State: Ready}
	}
	matched, _ := match(p.fleets, targets)
	fleets, calls := make(map[string]*Fleet, len(matched)), map[*Fleet]int{}
	for i, h := range holdings {
		f := matched[i]
		if f == nil && h.Calls > 0 {
			// Dropped at the upgrade; its calls must still show, and count if it returns.
			f = p.newFleet()
			f.target = targets[i]
			f.target.Numbered = true // for all we know
			p.fleets = append(p.fleets, f)
		}
		if _, shadowed := fleets[h.Fleet]; !shadowed {
			fleets[h.Fleet] = f
		}
		if h.Calls > 0 {
			calls[f] = h.Calls
		}
	}
	return fleets, calls
}

// hold makes the guest's slots number exactly calls.
func (g *Guest) hold(calls map[*Fleet]int) {
	for f, slots := range g.slots {
		keep := min(calls[f], len(slots))
		for _, slot := range slots[keep:] {
			slot.vacateLocked()
		}
		if g.slots[f] = slots[:keep]; keep == 0 {
			delete(g.slots, f)
		}
	}
	for f, n := range calls {
		for len(g.slots[f]) < n {
			g.lend(g.pool.occupyLocked(f))
		}
	}
}

func (g *Guest) lend(slot *Slot) {
	slot.inOldProcess = true
	slot.fleet.oldProcessCalls++
	slot.connect()
	g.slots[slot.fleet] = append(g.slots[slot.fleet], slot)
}

// Leave closes the account of a guest that is moving to this pool's next ledger, and
// returns what it held. Until that ledger answers, those calls count as others'.
func (g *Guest) Leave() []Holding {
	g.pool.mu.Lock()
	defer g.pool.mu.Unlock()
	var held []Holding
	for f, slots := range g.slots {
		held = append(held, Holding{Fleet: f.target.Name, URL: f.target.URL, Calls: len(slots)})
		f.remoteCalls += len(slots)
	}
	g.hold(nil)
	return held
}

// Close frees the guest's slots.
func (g *Guest) Close() {
	g.pool.mu.Lock()
	defer g.pool.mu.Unlock()
	g.hold(nil)
	g.pool.dispatchLocked()
}
