package balancer

import (
	"cmp"
	"context"
	"time"
)

const (
	// refreshInterval is how often a quiet pool asks what the others hold.
	refreshInterval = 100 * time.Millisecond
	// staleAfter is how long the others' counts outlive a ledger that fails, so
	// that one slow answer does not throw them away.
	staleAfter = time.Second
)

// Ledger is where processes that share fleets account for their slots: Redis for
// several ingresses, the newest process for those that an upgrade has replaced.
type Ledger interface {
	// Exchange records the statement and decides its requests, in order and in
	// one atomic step. A pool never has two exchanges in flight. Each statement
	// is whole, so a ledger that has lost everything is right again after one.
	Exchange(ctx context.Context, statement Statement) (Reply, error)
}

// Statement is all that a pool holds, and what more it asks for.
type Statement struct {
	Holdings []Holding `json:"Holdings"` // one for each fleet
	Bookings []Booking `json:"Bookings"` // by any process; once ended, a booking stays ended
	Requests []Request `json:"Requests"`
}

// Holding is a pool's calls on one fleet, not counting its requests.
type Holding struct {
	Fleet string `json:"Fleet"`
	URL   string `json:"URL"`
	Calls int    `json:"Calls"`
}

// Request asks for one more call on a fleet or, with a Booking, for a reservation.
// Its limits apply to all processes together, and zero is no limit.
type Request struct {
	Fleet   string   `json:"Fleet"`
	Booking *Booking `json:"Booking"`
	Cap     int      `json:"Cap"`  // refuse if the fleet has this many calls
	Room    int      `json:"Room"` // refuse if it has this many calls and unended bookings
}

// Reply is a ledger's answer. After a refusal it must be up to date, so that the
// pool sees why and chooses differently.
type Reply struct {
	Granted  []bool         `json:"Granted"` // one for each request
	Others   map[string]int `json:"Others"`  // the other processes' calls, by fleet
	Closed   []string       `json:"Closed"`  // fleets on which this pool may take no more
	Bookings []Booking      `json:"Bookings"`
}

// ledgerSync is a pool's side of its ledger.
type ledgerSync struct {
	wake          chan struct{} // nil while there is no ledger
	pending       []*request
	failing       time.Time // since when the ledger has failed; zero while it works
	remoteUnknown bool      // the others' counts have been dropped
}

func (b *ledgerSync) changed() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// request is a slot or a reservation that waits for the ledger.
type request struct {
	Request
	fleet       *Fleet // nil unless it needs a free worker there
	slot        *Slot
	reservation *Reservation
	verdict     chan bool
}

// ask queues a request on f, or returns nil if there is no working ledger to ask.
func (p *Pool) ask(f *Fleet, needsFreeWorker bool) *request {
	if p.ledgerSync.wake == nil || !p.ledgerSync.failing.IsZero() {
		return nil
	}
	req := &request{Request: Request{Fleet: f.target.Name}, verdict: make(chan bool, 1)}
	if needsFreeWorker {
		req.fleet = f
	}
	p.ledgerSync.pending = append(p.ledgerSync.pending, req)
	p.ledgerSync.changed()
	return req
}

func (r *request) granted(ctx context.Context) bool {
	if r == nil {
		return true
	}
	select {
	case verdict := <-r.verdict:
		return verdict
	case <-ctx.Done():
		return false
	}
}

func (r *request) decide(granted bool) {
	switch {
	case r.slot != nil && granted:
		r.slot.confirm()
	case r.slot != nil:
		r.slot.vacateLocked()
		r.slot.fleet.total--
	case granted:
		r.reservation.unconfirmed = false
	default:
		r.reservation.end()
		delete(r.reservation.fleet.reserved, r.reservation)
	}
	r.verdict <- granted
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
		p.forgetOthers()
		p.decidePending()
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

// syncLedger sends one statement at a time, so requests that arrive together
// share a round trip and absolute counts cannot overtake each other.
func (p *Pool) syncLedger(ctx context.Context, ledger Ledger, wake <-chan struct{}) {
	refresh := time.NewTicker(refreshInterval)
	defer refresh.Stop()
	for {
		reply, err := ledger.Exchange(ctx, p.statement())
		if ctx.Err() != nil {
			return // the next ledger gets the requests
		}
		changes := wake
		if err == nil {
			p.settle(reply)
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

func (p *Pool) statement() Statement {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Statement{Holdings: make([]Holding, len(p.fleets)), Bookings: p.bookings()}
	for i, f := range p.fleets {
		s.Holdings[i] = Holding{Fleet: f.target.Name, URL: f.target.URL, Calls: f.calls - f.unconfirmed}
	}
	for _, req := range p.ledgerSync.pending {
		if f := req.fleet; f != nil {
			// Reckoned now, to allow for every end that the ledger has told of.
			req.Room = cmp.Or(f.estimate.room-f.endedReservations(), -1)
		}
		s.Requests = append(s.Requests, req.Request)
	}
	return s
}

func (p *Pool) settle(reply Reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, granted := range reply.Granted {
		p.ledgerSync.pending[i].decide(granted)
	}
	p.ledgerSync.pending = p.ledgerSync.pending[len(reply.Granted):]

	for _, f := range p.fleets {
		others := reply.Others[f.target.Name]
		if p.ledgerSync.remoteUnknown {
			f.estimate.rebase(others - f.remoteCalls)
		} else {
			f.estimate.shift(others - f.remoteCalls)
		}
		f.remoteCalls, f.closed = others, false
	}
	for _, name := range reply.Closed {
		if f := p.byName[name]; f != nil {
			f.closed = true
		}
	}
	p.applyBookings(reply.Bookings)
	p.ledgerSync.failing, p.ledgerSync.remoteUnknown = time.Time{}, false
	p.dispatchLocked()
}

func (p *Pool) goOnAlone() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.decidePending()
	if p.ledgerSync.failing.IsZero() {
		p.ledgerSync.failing = time.Now()
	} else if time.Since(p.ledgerSync.failing) >= staleAfter {
		p.forgetOthers()
	}
	p.dispatchLocked()
}

// decidePending stands in for the ledger. A guest may have filled a fleet since the request.
func (p *Pool) decidePending() {
	for _, req := range p.ledgerSync.pending {
		req.decide(req.slot == nil || req.slot.fleet.load()-req.slot.fleet.unconfirmed < req.Cap)
	}
	p.ledgerSync.pending = nil
}

// forgetOthers turns the others' calls into calls that bypass us.
func (p *Pool) forgetOthers() {
	for _, f := range p.fleets {
		f.estimate.rebase(-f.remoteCalls)
		f.remoteCalls, f.closed = 0, false
	}
	p.ledgerSync.remoteUnknown = true
}
