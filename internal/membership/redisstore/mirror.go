package redisstore

import (
	"maps"
	"slices"
	"time"

	"callgate/balancer"
)

const (
	// refreshAfter is the age at which the others' calls are fetched again. It is
	// below the 100 ms at which a quiet pool asks, so that each of those fetches.
	refreshAfter = 80 * time.Millisecond
	// refreshPerFleet makes that longer above 100 fleets, so that fetching stays cheap.
	// The counts only order the fleets: Redis itself holds each to its cap.
	refreshPerFleet = 800 * time.Microsecond
	// writeBackTime is how long the others get to write their calls back to a Redis
	// that has lost them, before they are taken to have none.
	writeBackTime = time.Second
	// auditAfter is how often the bookings' keys are compared with each other.
	auditAfter = 400 * time.Millisecond
)

func refreshAge(fleets int) time.Duration {
	return max(refreshAfter, time.Duration(fleets)*refreshPerFleet)
}

// CallsLag is the longest that a call takes to show at another ingress that has so many fleets.
func CallsLag(fleets int) time.Duration { return Lag + refreshAge(fleets) }

// mirror is what Redis held when it last answered.
type mirror struct {
	base     int64 // the request that it answered; zero if Redis may hold anything
	answered time.Time
	fleets   *fleetIndex
	own      []int // calls on each of them

	peers     map[string]peer
	others    map[string]int // their calls, summed by our names
	refreshed time.Time
	keepUntil time.Time // until when a peer that Redis lacks still counts

	bookings map[string]knownBooking
	cursor   int64
	audited  time.Time
}

type knownBooking struct {
	fleet   fleetKey
	expires time.Time
	ended   bool
	since   time.Time // when it was first heard of
}

// doubt makes the next request whole, and has it read everything again.
func (m *mirror) doubt() {
	m.base, m.fleets, m.own, m.cursor = 0, &fleetIndex{}, nil, 0
	clear(m.bookings)
	m.refreshed, m.keepUntil = time.Time{}, m.answered.Add(writeBackTime)
}

// amend returns the request that brings Redis in line with a statement.
func (m *mirror) amend(fleets *fleetIndex, statement balancer.Statement) ledgerRequest {
	p := ledgerRequest{
		Base: m.base, Bookings: map[string]booking{},
		Cursor: m.cursor, Revisions: map[string]string{},
		Refresh: time.Since(m.refreshed) >= refreshAge(len(fleets.keys)),
	}
	p.Gone, p.Calls = m.changes(fleets, statement.Holdings)
	for i, fleet := range m.fleets.keys {
		p.HasCalls = p.HasCalls || m.own[i] > 0 || fleet.Address != ""
	}
	for _, b := range statement.Bookings {
		if m.lacks(b) {
			p.Bookings[b.ID] = bookingOf(b, fleets)
		}
	}
	for _, req := range statement.Requests {
		r := request{booking: booking{fleetKey: fleets.key(req.Fleet)}, Cap: req.Cap, Room: req.Room}
		if req.Booking != nil {
			r.ID, r.booking = req.Booking.ID, bookingOf(*req.Booking, fleets)
		}
		p.Requests = append(p.Requests, r)
	}
	for id, peer := range m.peers {
		p.Revisions[id] = peer.revision
	}
	if time.Since(m.audited) >= auditAfter {
		m.audited, p.Audit, p.Witnesses = time.Now(), true, m.witnesses()
	}
	return p
}

func (m *mirror) changes(fleets *fleetIndex, holdings []balancer.Holding) (gone []fleetKey, changed []fleetCalls) {
	relisted := fleets != m.fleets
	for i, key := range fleets.keys {
		before, known := i, true
		if relisted {
			before, known = m.fleets.place(key)
		}
		if !known || m.own[before] != holdings[i].Calls {
			changed = append(changed, fleetCalls{key, holdings[i].Calls})
		}
	}
	if relisted {
		gone = slices.DeleteFunc(slices.Clone(m.fleets.keys), func(key fleetKey) bool {
			_, stays := fleets.place(key)
			return stays
		})
	}
	return gone, changed
}

// witnesses returns each fleet's oldest open booking. If the fleet's index was lost
// and then begun again, that is the one most surely missing from it.
func (m *mirror) witnesses() []string {
	oldest := map[fleetKey]string{}
	for id, b := range m.bookings {
		if b.ended {
			continue
		}
		if other, ok := oldest[b.fleet]; !ok || b.since.Before(m.bookings[other].since) {
			oldest[b.fleet] = id
		}
	}
	return slices.Collect(maps.Values(oldest))
}

// lacks reports whether Redis must be told of b. It need not hear of an end unless
// it has the booking, which spares it an hour's worth of them when it returns.
func (m *mirror) lacks(b balancer.Booking) bool {
	known, ok := m.bookings[b.ID]
	if b.Ended {
		return ok && !known.ended
	}
	return !ok
}

func bookingOf(b balancer.Booking, fleets *fleetIndex) booking {
	return booking{fleetKey: fleets.key(b.Fleet), Left: time.Until(b.Expires).Milliseconds(), Ended: b.Ended}
}

// accept takes in a statement that Redis has accepted, and returns the whole reply.
func (m *mirror) accept(sequence int64, fleets *fleetIndex, statement balancer.Statement, r ledgerReply) balancer.Reply {
	now := time.Now()
	relisted := fleets != m.fleets
	m.base, m.answered, m.fleets, m.own, m.cursor = sequence, now, fleets, m.own[:0], r.Cursor
	for _, h := range statement.Holdings {
		m.own = append(m.own, h.Calls)
	}
	for _, b := range statement.Bookings {
		if m.lacks(b) {
			m.book(b.ID, knownBooking{fleet: fleets.key(b.Fleet), expires: b.Expires, ended: b.Ended})
		}
	}
	reply := balancer.Reply{Granted: make([]bool, len(statement.Requests))}
	for i, req := range statement.Requests {
		reply.Granted[i] = r.Verdicts[i] == 'y'
		if reply.Granted[i] && req.Booking != nil {
			m.book(req.Booking.ID, knownBooking{fleet: fleets.key(req.Fleet), expires: req.Booking.Expires})
		} else if place, listed := fleets.places[req.Fleet]; reply.Granted[i] && listed {
			m.own[place]++
		}
	}
	for id, b := range r.Bookings {
		m.book(id, knownBooking{fleet: b.fleetKey, expires: now.Add(time.Duration(b.Left) * time.Millisecond), ended: b.Ended})
	}
	peersChanged := r.Peers != nil && m.refresh(r.Peers, now)
	if peersChanged || relisted {
		m.sumPeers()
	}
	reply.Others = m.others
	maps.DeleteFunc(m.bookings, func(_ string, b knownBooking) bool { return !b.expires.After(now) })
	for id, b := range m.bookings {
		reply.Bookings = append(reply.Bookings, balancer.Booking{ID: id, Fleet: fleets.name(b.fleet), Expires: b.expires, Ended: b.ended})
	}
	return reply
}

// book keeps the first expiry heard of, since each trip through Redis adds to it.
func (m *mirror) book(id string, b knownBooking) {
	b.since = time.Now()
	if known, ok := m.bookings[id]; ok {
		b.expires, b.ended, b.since = known.expires, b.ended || known.ended, known.since
	}
	if limit := time.Now().Add(lease); b.ended && b.expires.After(limit) {
		b.expires = limit // as in Redis
	}
	m.bookings[id] = b
}

func (m *mirror) refresh(peers map[string]peerKeys, now time.Time) (changed bool) {
	m.refreshed = now
	before := len(m.peers)
	if now.After(m.keepUntil) {
		maps.DeleteFunc(m.peers, func(id string, _ peer) bool { return peers[id].Revision == "" })
	}
	changed = len(m.peers) != before
	for id, keys := range peers {
		if keys.Revision != m.peers[id].revision {
			m.peers[id], changed = keys.parse(), true
		}
	}
	return changed
}

func (m *mirror) sumPeers() {
	m.others = make(map[string]int, len(m.others))
	for _, peer := range m.peers {
		for _, fleet := range m.fleets.keys {
			if calls := peer.callsOn(fleet, m.fleets); calls > 0 {
				m.others[fleet.Name] += calls
			}
		}
	}
}
