package balancer

import (
	"cmp"
	"context"
	"slices"
	"time"
)

const (
	// refreshInterval is how often a quiet pool asks what the others hold.
	refreshInterval = 100 * time.Millisecond
	// staleAfter is how long the others' counts outlive a ledger that fails, so
	// that one slow answer does not throw them away.
	staleAfter = time.Second
)

// ledgerSync is a pool's side of its ledger.
type ledgerSync struct {
	wake          chan struct{} // nil while there is no ledger
	pending       []*request
	failing       time.Time // since when the ledger has failed; zero while it works
	remoteUnknown bool      // the others' counts have been dropped
	disagreements uint64
}

func (s *ledgerSync) changed() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Share makes every slot and reservation subject to ledger from now on, in place
// of any earlier one; nil ends the sharing. A ledger that fails is never in the
// way of a call: the pool goes on alone until it answers again.
func (p *Pool) Share(ledger Ledger) {
	p.sharing.Lock()
	defer p.sharing.Unlock()
	if p.unshare != nil {
		p.unshare()
		p.unshare = nil
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.ledgerSync.wake, p.ledgerSync.failing = nil, time.Time{}
	if ledger == nil {
		p.forgetOthersLocked()
		p.decidePendingLocked()
		p.ledgerSync.remoteUnknown = false
		p.dispatchLocked()
		return
	}

	wake, done := make(chan struct{}, 1), make(chan struct{})
	ctx, cancel := context.WithCancel(context.Background())
	p.ledgerSync.wake = wake
	p.unshare = func() { cancel(); <-done }
	go func() {
		defer close(done)
		p.syncLedger(ctx, ledger, wake)
	}()
}

// Disagreements returns how many slots and reservations the pool has given out
// although its ledger refused them, because the ledger's own counts showed room.
func (p *Pool) Disagreements() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.ledgerSync.disagreements
}

// syncLedger sends one statement at a time, so requests that arrive together
// share a round trip and absolute counts cannot overtake each other.
func (p *Pool) syncLedger(ctx context.Context, ledger Ledger, wake <-chan struct{}) {
	refresh := time.NewTicker(refreshInterval)
	defer refresh.Stop()
	for {
		statement, fleets := p.statement()
		reply, err := ledger.Exchange(ctx, statement)
		if ctx.Err() != nil {
			return // the next ledger gets the requests
		}
		changes := wake
		if err == nil && len(reply.Granted) == len(statement.Requests) {
			p.applyReply(fleets, reply)
		} else {
			p.goOnAlone()
			changes = nil // do not hammer it
		}
		select {
		case <-changes:
		case <-refresh.C:
		case <-ctx.Done():
			return
		}
	}
}

// statement also returns the fleets by their names in it, since the reply may come
// after the pool has been configured anew.
func (p *Pool) statement() (Statement, map[string]*Fleet) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Statement{Holdings: make([]Holding, len(p.fleets)), Bookings: p.bookingsLocked(func(f *Fleet) string { return f.label })}
	s.Held = p.heldCallsLocked()
	for i, f := range p.fleets {
		f.stated = f.calls - f.unconfirmed
		s.Holdings[i] = f.holding(f.stated)
		f.estimate.ask()
	}
	p.ledgerSync.pending = slices.DeleteFunc(p.ledgerSync.pending, func(req *request) bool {
		unwanted := req.unwanted()
		if unwanted {
			req.decide(false)
		}
		return unwanted
	})
	for _, req := range p.ledgerSync.pending {
		f := req.fleet
		req.Fleet = f.label
		if req.needsFreeWorker {
			// Reckoned now, to allow for every end that the ledger has told of.
			req.ended = f.endedReservations()
			req.Room = cmp.Or(f.room()-req.ended, -1)
		}
		if req.reservation != nil {
			req.Booking = new(req.reservation.booking(f.label))
		}
		s.Requests = append(s.Requests, req.Request)
	}
	return s, p.byLabel
}

func (p *Pool) applyReply(fleets map[string]*Fleet, reply Reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, f := range fleets {
		others := reply.Others[name]
		if p.ledgerSync.remoteUnknown {
			f.estimate.rebase(others - f.remoteCalls)
		} else {
			f.estimate.hear(others - f.remoteCalls)
		}
		f.remoteCalls, f.closed = others, false
	}
	for _, name := range reply.Ready {
		if f := fleets[name]; f != nil && f.target.State == Drain {
			f.target.State = Ready
		}
	}
	for name, limit := range reply.Caps {
		if f := fleets[name]; f != nil && limit > f.limit() { // a lower one shows as closed
			f.target.Cap = limit
		}
	}
	for _, name := range reply.Closed {
		if f := fleets[name]; f != nil {
			f.closed = true
		}
	}
	p.applyBookingsLocked(reply.Bookings, fleets, true)
	p.applyGrantsLocked(reply.Granted)
	p.ledgerSync.failing, p.ledgerSync.remoteUnknown = time.Time{}, false
	p.dispatchLocked()
}

func (p *Pool) goOnAlone() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.decidePendingLocked()
	if p.ledgerSync.failing.IsZero() {
		p.ledgerSync.failing = time.Now()
	} else if time.Since(p.ledgerSync.failing) >= staleAfter {
		p.forgetOthersLocked()
	}
	p.dispatchLocked()
}

// forgetOthersLocked turns the others' calls into calls that bypass us.
func (p *Pool) forgetOthersLocked() {
	for _, f := range p.fleets {
		f.estimate.rebase(-f.remoteCalls)
		f.remoteCalls, f.closed = 0, false
	}
	p.ledgerSync.remoteUnknown = true
}
