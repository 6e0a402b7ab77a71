package redisstore

import (
	"maps"
	"time"

	"callgate/balancer"
)

const (
	// refreshAfter is the age at which the others' calls are fetched again. It is
	// below the 100 ms at which a quiet pool asks, so that each of those fetches.
	refreshAfter = 80 * time.Millisecond
	// writeBackTime is how long the others get to write their calls back to a Redis
	// that has lost them, before they are taken to have none.
	writeBackTime = time.Second
)

// mirror is what Redis held when it last answered.
type mirror struct {
	base     int64 // the request that it answered; zero if Redis may hold anything
	answered time.Time
	own      map[string]int

	peers     map[string]peer
	others    map[string]int // the peers' calls, summed
	refreshed time.Time
	keepUntil time.Time // until when a peer that Redis lacks still counts

	bookings map[string]balancer.Booking
	cursor   int64
}

// doubt makes the next request whole, and has it read everything again.
func (m *mirror) doubt() {
	m.base, m.own, m.cursor = 0, nil, 0
	clear(m.bookings)
	m.refreshed, m.keepUntil = time.Time{}, m.answered.Add(writeBackTime)
}

// amend returns the request that brings Redis in line with a statement.
func (m *mirror) amend(calls map[string]int, statement balancer.Statement) ledgerRequest {
	p := ledgerRequest{
		Base: m.base, Calls: map[string]int{}, Bookings: map[string]booking{},
		Cursor: m.cursor, Revisions: map[string]string{}, Refresh: time.Since(m.refreshed) >= refreshAfter,
	}
	for fleet, n := range calls {
		if m.own[fleet] != n {
			p.Calls[fleet] = n
		}
	}
	for fleet := range m.own {
		if calls[fleet] == 0 {
			p.Calls[fleet] = 0
		}
	}
	for _, b := range statement.Bookings {
		if m.lacks(b) {
			p.Bookings[b.ID] = bookingOf(b)
		}
	}
	for _, req := range statement.Requests {
		r := request{booking: booking{Fleet: req.Fleet}, Cap: req.Cap, Room: req.Room}
		if req.Booking != nil {
			r.ID, r.booking = req.Booking.ID, bookingOf(*req.Booking)
		}
		p.Requests = append(p.Requests, r)
	}
	for id, peer := range m.peers {
		p.Revisions[id] = peer.Revision
	}
	return p
}

// lacks reports whether Redis must be told of b. It need not hear of an end unless
// it has the booking, which spares it an hour's worth of them when it returns.
func (m *mirror) lacks(b balancer.Booking) bool {
	known, ok := m.bookings[b.ID]
	if b.Ended {
		return ok && !known.Ended
	}
	return !ok
}

func bookingOf(b balancer.Booking) booking {
	return booking{Fleet: b.Fleet, Left: time.Until(b.Expires).Milliseconds(), Ended: b.Ended}
}

// settle takes in a statement that Redis has accepted, and returns the whole reply.
func (m *mirror) settle(sequence int64, calls map[string]int, statement balancer.Statement, r ledgerReply) balancer.Reply {
	now := time.Now()
	m.base, m.answered, m.own, m.cursor = sequence, now, calls, r.Cursor
	for _, b := range statement.Bookings {
		if m.lacks(b) {
			m.book(b)
		}
	}
	granted := make([]bool, len(statement.Requests))
	for i, req := range statement.Requests {
		if granted[i] = r.Verdicts[i] == 'y'; granted[i] && req.Booking != nil {
			m.book(*req.Booking)
		} else if granted[i] {
			m.own[req.Fleet]++
		}
	}
	for id, b := range r.Bookings {
		m.book(balancer.Booking{ID: id, Fleet: b.Fleet, Expires: now.Add(time.Duration(b.Left) * time.Millisecond), Ended: b.Ended})
	}
	if r.Peers != nil {
		m.refresh(r.Peers, now)
	}

	reply := balancer.Reply{Granted: granted, Others: m.others}
	for id, b := range m.bookings {
		if b.Expires.After(now) {
			reply.Bookings = append(reply.Bookings, b)
		} else {
			delete(m.bookings, id)
		}
	}
	return reply
}

// book keeps the first expiry heard of, since each trip through Redis adds to it.
func (m *mirror) book(b balancer.Booking) {
	if known, ok := m.bookings[b.ID]; ok {
		b.Expires, b.Ended = known.Expires, b.Ended || known.Ended
	}
	if limit := time.Now().Add(lease); b.Ended && b.Expires.After(limit) {
		b.Expires = limit // as in Redis
	}
	m.bookings[b.ID] = b
}

func (m *mirror) refresh(peers map[string]peer, now time.Time) {
	m.refreshed = now
	before := len(m.peers)
	if now.After(m.keepUntil) {
		maps.DeleteFunc(m.peers, func(id string, _ peer) bool { return peers[id].Revision == "" })
	}
	changed := len(m.peers) != before
	for id, peer := range peers {
		if peer.Calls != nil {
			m.peers[id], changed = peer, true
		}
	}
	if !changed {
		return
	}
	m.others = make(map[string]int, len(m.others))
	for _, peer := range m.peers {
		for fleet, n := range peer.Calls {
			m.others[fleet] += max(n, 0)
		}
	}
}
