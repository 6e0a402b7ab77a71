package balancer

import "context"

// maxUnexplained is how often a request may be refused by a ledger whose own counts
// show room, before the pool decides for itself. Once or twice can be a race.
const maxUnexplained = 3

// request is a slot or a reservation that waits for the ledger. Its methods, but for
// granted, need Pool.mu.
type request struct {
	Request
	fleet           *Fleet
	needsFreeWorker bool
	slot            *Slot
	reservation     *Reservation
	granting        chan bool

	ended       int // the fleet's ended reservations, which Room allows for
	unexplained int // refusals
}

// askLocked queues a request on f, or returns nil if there is no working ledger to ask.
func (p *Pool) askLocked(f *Fleet, needsFreeWorker bool) *request {
	if p.ledgerSync.wake == nil || !p.ledgerSync.failing.IsZero() {
		return nil
	}
	req := &request{fleet: f, needsFreeWorker: needsFreeWorker, granting: make(chan bool, 1)}
	p.ledgerSync.pending = append(p.ledgerSync.pending, req)
	p.ledgerSync.changed()
	return req
}

func (r *request) granted(ctx context.Context) bool {
	if r == nil {
		return true
	}
	select {
	case granted := <-r.granting:
		return granted
	case <-ctx.Done():
		return false
	}
}

// unwanted reports whether the caller has left, or the fleet has stopped taking calls.
func (r *request) unwanted() bool {
	released := r.slot != nil && r.slot.released
	ended := r.reservation != nil && r.reservation.ended
	return released || ended || !r.fleet.ready()
}

func (r *request) decide(granted bool) {
	switch {
	case r.slot != nil && granted:
		r.slot.confirm()
		r.fleet.stated++
	case r.slot != nil:
		r.slot.vacateLocked()
		r.fleet.total--
	case granted:
		r.reservation.unconfirmed = false
	default:
		r.reservation.end()
		delete(r.fleet.reserved, r.reservation)
	}
	r.granting <- granted
}

// fits reports whether the ledger's last counts leave room for the request.
func (r *request) fits() bool {
	f := r.fleet
	calls, reserved := f.stated+f.remoteCalls, -r.ended
	for reservation := range f.reserved {
		if !reservation.unconfirmed {
			reserved++
		}
	}
	underCap := r.Cap == 0 || calls < r.Cap
	hasRoom := r.Room == 0 || calls+reserved < r.Room
	return !f.closed && underCap && hasRoom
}

// applyGrantsLocked answers the oldest requests. A claim that is refused while the
// counts show room would choose the same fleet for ever, so its request stays.
func (p *Pool) applyGrantsLocked(granted []bool) {
	var again []*request
	for i, req := range p.ledgerSync.pending[:len(granted)] {
		if granted[i] || !req.fits() {
			req.decide(granted[i])
			continue
		}
		req.unexplained++
		if req.unexplained < maxUnexplained {
			again = append(again, req)
			continue
		}
		p.ledgerSync.disagreements++
		req.decide(true)
		p.ledgerSync.changed()
	}
	p.ledgerSync.pending = append(again, p.ledgerSync.pending[len(granted):]...)
}

// decidePendingLocked stands in for the ledger. A guest may have filled a fleet since the request.
func (p *Pool) decidePendingLocked() {
	for _, req := range p.ledgerSync.pending {
		underCap := req.slot == nil || req.fleet.load()-req.fleet.unconfirmed < req.Cap
		req.decide(underCap && !req.unwanted())
	}
	p.ledgerSync.pending = nil
}
