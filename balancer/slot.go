package balancer

// Slot is one call's place on a fleet.
type Slot struct {
	ticket
	target  Target   // as it was when the slot was taken
	request *request // nil if no ledger had to agree

	// Guarded by Pool.mu.
	budget          *hedgeBudget // that a hedge has taken from
	overdue         bool
	unconfirmed     bool
	inOldProcess    bool
	connected       bool
	connectedDuring uint64 // the probe then in flight, or the last one
	released        bool
}

// takeLocked claims a slot on f, subject to the ledger.
func (p *Pool) takeLocked(f *Fleet) *Slot {
	req := p.askLocked(f, f.free() > 0)
	slot := p.occupyLocked(f)
	if req != nil {
		req.Cap, req.slot = f.limit(), slot
		slot.request, slot.unconfirmed = req, true
		f.unconfirmed++
	}
	p.turn++
	f.turn = p.turn
	f.total++
	return slot
}

// occupyLocked counts one more call on f, whatever its cap.
func (p *Pool) occupyLocked(f *Fleet) *Slot {
	slot := &Slot{ticket: f.newTicket(), target: f.target}
	f.calls++
	f.peak = max(f.peak, f.load())
	f.estimate.shift(1)
	p.ledgerSync.changed()
	return slot
}

// Fleet returns the fleet that the slot is on.
func (s *Slot) Fleet() *Fleet { return s.fleet }

// Target returns the fleet's name and address, and the way to reach it.
func (s *Slot) Target() Target { return s.target }

// Connected records that the fleet has accepted the call.
func (s *Slot) Connected() {
	s.fleet.pool.mu.Lock()
	defer s.fleet.pool.mu.Unlock()
	if !s.connected {
		s.fleet.group.connected++
	}
	s.connect()
	if s.target.NoQueue {
		s.fleet.pool.dispatchLocked()
	}
}

func (s *Slot) connect() {
	if s.connected || s.released {
		return
	}
	f := s.fleet
	s.endOverdue()
	s.connected, s.connectedDuring = true, f.estimate.probe
	f.connected++
	f.estimate.room = max(f.estimate.room, f.connected+f.remoteCalls)
}

// Release frees the slot. Releasing twice is harmless.
func (s *Slot) Release() { s.releaseAnd(func(*Fleet) {}) }

// ReleaseFull frees the slot of a call that found, or left, no worker free.
func (s *Slot) ReleaseFull() { s.releaseAnd(func(f *Fleet) { f.estimate.full(f.taken()) }) }

// ReleaseFailed frees the slot of a call that the fleet failed to answer.
func (s *Slot) ReleaseFailed() { s.releaseAnd((*Fleet).awaitProbe) }

func (f *Fleet) awaitProbe() { f.awaitedProbe = f.estimate.probe + 1 }

// ReleaseGivenUp frees the slot of a try that was cut short. Its worker may not know that
// yet, and counts as busy until a probe says otherwise. A fleet that is blamed, and had
// time to answer, has also failed to.
func (s *Slot) ReleaseGivenUp(blamed bool) {
	s.releaseAnd(func(f *Fleet) {
		f.estimate.lose()
		if blamed && s.hadFairWait() {
			f.awaitProbe()
		}
	})
}

// ReleaseUnused frees a slot on which no try was made, with the trial or the hedge that it was.
func (s *Slot) ReleaseUnused() {
	p := s.fleet.pool
	p.mu.Lock()
	s.returnTrials()
	s.refundHedge()
	p.mu.Unlock()
	s.Release()
}

// releaseAnd applies the lesson before any waiter is given the slot.
func (s *Slot) releaseAnd(learn func(*Fleet)) {
	p := s.fleet.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.vacateLocked() {
		learn(s.fleet)
		// Ask for the slot in the statement that gives it up, or the ledger's own
		// waiters, who came later than ours, would get it every time.
		s.fleet.closed = false
		p.dispatchLocked()
	}
}

// vacateLocked undoes occupyLocked, and reports whether the slot was still held.
func (s *Slot) vacateLocked() bool {
	if s.released {
		return false
	}
	s.released = true
	s.confirm()
	s.endOverdue()
	f := s.fleet
	f.calls--
	if s.inOldProcess {
		f.oldProcessCalls--
	}
	if s.connected {
		f.connected--
		if s.connectedDuring < f.estimate.probe {
			f.estimate.shift(-1)
		}
	}
	f.pool.ledgerSync.changed()
	return true
}

func (s *Slot) confirm() {
	if s.unconfirmed {
		s.unconfirmed = false
		s.fleet.unconfirmed--
	}
}
