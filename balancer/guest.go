package balancer

import "context"

// Guest is a pool acting as the [Ledger] of another: an older process, whose calls
// hold slots here. It is for one goroutine at a time.
type Guest struct {
	pool  *Pool
	slots map[*Fleet][]*Slot

	standIns int                // for its held calls
	setAside map[*Fleet][]*Slot // for those
}

// Guest opens an account for another pool, with what it held when it last left one.
// The caller must close it or have it leave.
func (p *Pool) Guest(held ...Holding) *Guest {
	p.mu.Lock()
	defer p.mu.Unlock()
	g := &Guest{pool: p, slots: map[*Fleet][]*Slot{}, setAside: map[*Fleet][]*Slot{}}
	_, calls := g.identifyLocked(Statement{Holdings: held})
	for f, n := range calls {
		f.remoteCalls -= min(n, f.remoteCalls) // if it was this pool that it left
	}
	g.holdLocked(calls)
	return g
}

// Exchange implements [Ledger]. It never fails.
func (g *Guest) Exchange(ctx context.Context, statement Statement) (Reply, error) {
	reply := Reply{Granted: make([]bool, len(statement.Requests)), Others: map[string]int{}}
	if len(statement.Held) > 0 {
		reply.Caps = map[string]int{}
	}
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
			g.addLocked(slot)
		} else if slot != nil {
			slot.vacateLocked()
		}
	}
	g.pool.dispatchLocked()
	names := make(map[*Fleet]string, len(fleets))
	for name, f := range fleets {
		names[f] = name
		if keptForIt := len(g.setAside[f]) > 0 && f.ready(); !hasSlot(f) && !keptForIt {
			reply.Closed = append(reply.Closed, name)
		}
		if len(statement.Held) > 0 && f != nil && f.ready() {
			reply.Ready, reply.Caps[name] = append(reply.Ready, name), f.limit()
		}
		if f != nil {
			reply.Others[name] = f.load() - len(g.slots[f]) - len(g.setAside[f])
		}
	}
	reply.Bookings = g.pool.bookingsLocked(func(f *Fleet) string { return names[f] })
	return reply, nil
}

func hasSlot(f *Fleet) bool { return f != nil && f.ready() && f.underCap() }

// record brings the guest's slots in line with its holdings, and grants what
// requests it can. It returns our fleets under the guest's names, and the new slots.
func (g *Guest) record(statement Statement, granted []bool) (map[string]*Fleet, []*Slot) {
	p := g.pool
	p.mu.Lock()
	defer p.mu.Unlock()

	fleets, calls := g.identifyLocked(statement)
	g.unqueueLocked()
	g.holdLocked(calls)
	p.applyBookingsLocked(statement.Bookings, fleets, false)

	slots := make([]*Slot, len(statement.Requests))
	for i, req := range statement.Requests {
		f := fleets[req.Fleet]
		granted[i] = hasSlot(f) && (req.Room == 0 || f.taken()-f.endedReservations() < req.Room)
		if granted[i] && req.Booking != nil {
			p.applyBookingsLocked([]Booking{*req.Booking}, fleets, false)
		} else if granted[i] {
			slots[i] = p.takeLocked(f)
		}
	}
	if len(statement.Held) > 0 {
		g.queueLocked(statement.Held, fleets)
		p.dispatchLocked() // before a newcomer can find a slot free
	}
	return fleets, slots
}

// identifyLocked returns our fleets under the guest's names, and its calls on each.
func (g *Guest) identifyLocked(statement Statement) (map[string]*Fleet, map[*Fleet]int) {
	fleets, calls := make(map[string]*Fleet, len(statement.Holdings)), map[*Fleet]int{}
	for i, f := range g.pool.identifyLocked(statement.Holdings, statement.Bookings) {
		h := statement.Holdings[i]
		if _, repeated := fleets[h.Fleet]; !repeated { // the first release repeats a removed fleet's name
			fleets[h.Fleet] = f
		}
		if h.Calls > 0 {
			calls[f] += h.Calls
		}
	}
	return fleets, calls
}

// hold makes the guest's slots number exactly calls.
func (g *Guest) holdLocked(calls map[*Fleet]int) {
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
			g.addLocked(g.pool.occupyLocked(f))
		}
	}
}

func (g *Guest) addLocked(slot *Slot) {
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
		held = append(held, f.holding(len(slots)))
		f.remoteCalls += len(slots)
	}
	g.unqueueLocked()
	g.holdLocked(nil)
	return held
}

// Close frees the guest's slots.
func (g *Guest) Close() {
	g.pool.mu.Lock()
	defer g.pool.mu.Unlock()
	g.unqueueLocked()
	g.holdLocked(nil)
	g.pool.dispatchLocked()
}
