package balancer

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"
)

// Booking is a reservation as other processes know it.
type Booking struct {
	ID      string    `json:"ID"`
	Fleet   string    `json:"Fleet"`
	Expires time.Time `json:"Expires"`
	Ended   bool      `json:"Ended"`
}

// Reservation is a slot with an expiry, for a call that will not pass through us.
// It holds a worker and does not count against the cap.
type Reservation struct {
	ticket
	id      string
	expires time.Time
	target  Target
	request *request // nil if no ledger had to agree

	// Guarded by Pool.mu.
	foreign     bool // it was first heard of from the ledger
	unconfirmed bool
	madeDuring  uint64 // the probe then in flight, or the last one
	ended       bool
	endedDuring uint64
}

// ID returns the name under which any ingress can end the reservation.
func (r *Reservation) ID() string { return r.id }

// Expires returns when the reservation lapses.
func (r *Reservation) Expires() time.Time { return r.expires }

// Fleet returns the fleet that the reservation is on.
func (r *Reservation) Fleet() *Fleet { return r.fleet }

// Target returns the fleet's name and address, and the way to reach it.
func (r *Reservation) Target() Target { return r.target }

// Reserve holds a worker for ttl on the ready fleet, not in tried, that has the
// most free; ties go at random, and [Failing] fleets last. It does not wait, and
// fails with [ErrFull].
func (p *Pool) Reserve(ctx context.Context, tried []*Fleet, ttl time.Duration) (*Reservation, error) {
	return p.reserveWith(ctx, want{Want: Want{Need: reservable, Tried: tried}}, ttl)
}

// ReserveIn is Reserve among the fleets of a way.
func (p *Pool) ReserveIn(ctx context.Context, way *Way, ttl time.Duration) (*Reservation, error) {
	return p.reserveWith(ctx, want{Want: Want{Call: Call{Way: way}, Need: reservable}}, ttl)
}

// ReserveFor is to Reserve what [Pool.ClaimFor] is to Claim.
func (p *Pool) ReserveFor(ctx context.Context, call Call, tried []*Fleet, ttl time.Duration) (*Reservation, error) {
	return p.reserveWith(ctx, want{Want: Want{Call: call, Need: reservable, Tried: tried}, judged: true}, ttl)
}

func (p *Pool) reserveWith(ctx context.Context, w want, ttl time.Duration) (*Reservation, error) {
	for asks := 0; asks < maxAsks && ctx.Err() == nil; asks++ {
		r := p.reserve(&w, asks == 0, Booking{ID: rand.Text(), Expires: time.Now().Add(ttl)})
		if r == nil {
			return nil, ErrFull
		}
		if r.request.granted(ctx) {
			return r, nil
		}
		r.endAnd(func(f *Fleet) {
			delete(f.reserved, r)
			r.returnTrials()
		})
	}
	return nil, cmp.Or(ctx.Err(), ErrFull)
}

func (p *Pool) reserve(w *want, arriving bool, booking Booking) *Reservation {
	p.mu.Lock()
	defer p.mu.Unlock()
	if arriving {
		p.arriveLocked(w)
	}
	chosen := p.chooseLocked(w)
	if chosen.fleet == nil {
		return nil
	}
	req := p.askLocked(chosen.fleet, true)
	r := p.bookLocked(chosen.fleet, booking)
	r.issuedFor(w, chosen)
	if req != nil {
		req.reservation = r
		r.request, r.unconfirmed = req, true
	}
	return r
}

// bookLocked holds a worker on f. The id stays known until it expires, even once
// ended, so that a ledger which has not heard of the end cannot revive it.
func (p *Pool) bookLocked(f *Fleet, booking Booking) *Reservation {
	r := &Reservation{id: booking.ID, expires: booking.Expires, ticket: f.newTicket(), target: f.target, madeDuring: f.estimate.probe}
	if p.reservations == nil {
		p.reservations = map[string]*Reservation{}
	}
	p.reservations[r.id] = r
	f.reserved[r] = struct{}{}
	f.bookings++
	f.estimate.shift(1)
	time.AfterFunc(time.Until(r.expires), r.lapse)
	return r
}

func (r *Reservation) lapse() {
	f := r.fleet
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	delete(f.pool.reservations, r.id)
	f.bookings--
	if !r.ended {
		r.ended = true
		delete(f.reserved, r)
		f.estimate.disown(r.madeDuring)
	}
}

// Reservation returns the reservation with the given id, or nil.
func (p *Pool) Reservation(id string) *Reservation {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.reservations[id]
}

// End ends the reservation, used or not. The worker stays counted until a probe
// begun after this has answered, since only that report can tell which it was.
func (r *Reservation) End() { r.endAnd(func(*Fleet) {}) }

// EndFull ends a reservation whose call found no worker free.
func (r *Reservation) EndFull() {
	r.endAnd(func(f *Fleet) {
		delete(f.reserved, r)
		f.estimate.full(f.taken())
	})
}

func (r *Reservation) endAnd(learn func(*Fleet)) {
	p := r.fleet.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	r.end()
	learn(r.fleet)
	p.ledgerSync.changed()
}

func (r *Reservation) end() {
	if !r.ended {
		r.ended, r.endedDuring = true, r.fleet.estimate.probe
	}
}

func (f *Fleet) endedReservations() int {
	ended := 0
	for r := range f.reserved {
		if r.ended {
			ended++
		}
	}
	return ended
}

func (r *Reservation) booking(fleet string) Booking {
	return Booking{ID: r.id, Fleet: fleet, Expires: r.expires, Ended: r.ended}
}

// bookingsLocked returns the reservations on the fleets for which label has a name.
func (p *Pool) bookingsLocked(label func(*Fleet) string) []Booking {
	var all []Booking
	for _, r := range p.reservations {
		if name := label(r.fleet); name != "" && !r.unconfirmed {
			all = append(all, r.booking(name))
		}
	}
	return all
}

// applyBookingsLocked takes over reservations that other processes made or ended.
func (p *Pool) applyBookingsLocked(bookings []Booking, fleets map[string]*Fleet, foreign bool) {
	now := time.Now()
	for _, booking := range bookings {
		r, f := p.reservations[booking.ID], fleets[booking.Fleet]
		if r == nil && f != nil && booking.Expires.After(now) {
			r = p.bookLocked(f, booking)
			r.foreign = foreign
		}
		if r != nil && booking.Ended {
			r.end()
		}
	}
}
