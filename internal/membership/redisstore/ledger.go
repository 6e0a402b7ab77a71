package redisstore

import (
	"context"
	"errors"
	"time"

	"callgate/balancer"
)

// lease is how long an ingress's slots outlive its last word.
const lease = 10 * time.Second

// ledgerRequest is a statement as ledger.lua takes it. Sequence numbers travel as
// strings, since Lua's JSON rounds a number to 14 digits.
type ledgerRequest struct {
	Member   string `json:"member"`
	Lease    int64  `json:"lease"` // milliseconds
	Sequence int64  `json:"sequence,string"`
	// Base is the request that Gone, Calls and Bookings amend. Without one they are whole.
	Base     int64              `json:"base,string,omitempty"`
	Gone     []fleetKey         `json:"gone,omitempty"`
	Calls    []fleetCalls       `json:"calls,omitempty"`
	Bookings map[string]booking `json:"bookings,omitempty"`
	Requests []request          `json:"requests,omitempty"`

	// What the ingress knows already, and whether it wants the others' calls.
	Cursor    int64             `json:"cursor,string"`
	Revisions map[string]string `json:"revisions"`
	Refresh   bool              `json:"refresh"`

	// These let the script notice a key that Redis has lost.
	HasCalls  bool     `json:"has_calls,omitempty"` // calls:ID existed after Base
	Audit     bool     `json:"audit,omitempty"`
	Witnesses []string `json:"witnesses,omitempty"` // each fleet's oldest open booking
}

type fleetCalls struct {
	fleetKey
	Calls int `json:"calls"`
}

// booking has the time left, so that no two clocks need agree.
type booking struct {
	fleetKey
	Left  int64 `json:"left"` // milliseconds
	Ended bool  `json:"ended"`
}

type request struct {
	booking        // only its fleet, if the request is for a call
	ID      string `json:"id,omitempty"`
	Cap     int    `json:"cap,omitempty"`
	Room    int    `json:"room,omitempty"`
}

// ledgerReply is ledger.lua's answer.
type ledgerReply struct {
	// Rejected says that nothing was done, as Redis's last request is Sequence.
	Rejected bool  `json:"rejected"`
	Sequence int64 `json:"sequence,string"`

	Verdicts string              `json:"verdicts"` // y or n for each request
	Bookings map[string]booking  `json:"bookings"` // those made or ended since the cursor
	Cursor   int64               `json:"cursor,string"`
	Peers    map[string]peerKeys `json:"peers"` // nil unless refreshed
}

// ledger implements [balancer.Ledger]. It sends and fetches only what changed.
type ledger struct {
	store  *Store
	link   *link
	script script[ledgerRequest, ledgerReply]
	member string

	// Used by one exchange at a time.
	sequence int64 // of the last request sent
	mirror   mirror
}

func newLedger(s *Store, link *link, member string) *ledger {
	return &ledger{
		store: s, link: link, script: newScript[ledgerRequest, ledgerReply](ledgerSource, s.prefix), member: member,
		// Beyond whatever a predecessor still has on the wire.
		sequence: time.Now().UnixMicro(),
		mirror:   mirror{fleets: &fleetIndex{}, peers: map[string]peer{}, bookings: map[string]knownBooking{}},
	}
}

func (l *ledger) Exchange(ctx context.Context, statement balancer.Statement) (balancer.Reply, error) {
	conn, err := l.link.connection(ctx)
	if err != nil {
		return balancer.Reply{}, err // the link has said why
	}
	reply, err := l.exchange(ctx, conn, statement)
	if err != nil {
		l.mirror.doubt()
	}
	if ctx.Err() != nil {
		return balancer.Reply{}, ctx.Err()
	}
	if err != nil {
		conn.drop()
	}
	l.store.note(err)
	return reply, err
}

func (l *ledger) exchange(ctx context.Context, conn *connection, statement balancer.Statement) (balancer.Reply, error) {
	fleets := l.mirror.fleets
	if !fleets.describes(statement.Holdings) {
		fleets = indexFleets(statement.Holdings)
	}
	for range 2 {
		l.sequence++
		p := l.mirror.amend(fleets, statement)
		p.Member, p.Lease, p.Sequence = l.member, lease.Milliseconds(), l.sequence
		r, err := l.post(ctx, conn, p)
		switch {
		case err != nil:
			return balancer.Reply{}, err
		case r.Rejected: // Redis has lost writes, or a predecessor's clock was ahead
			l.sequence = max(l.sequence, r.Sequence)
			l.mirror.doubt()
		case len(r.Verdicts) != len(statement.Requests):
			return balancer.Reply{}, errors.New("the answer does not match the requests")
		default:
			return l.mirror.accept(l.sequence, fleets, statement, r), nil
		}
	}
	return balancer.Reply{}, errors.New("another process writes under this ingress's name")
}

// post gives up on Redis once it is slow. The request may still arrive, but not
// after a later one.
func (l *ledger) post(ctx context.Context, conn *connection, p ledgerRequest) (ledgerReply, error) {
	var (
		r    ledgerReply
		err  error
		done = make(chan struct{})
	)
	go func() {
		defer close(done)
		r, err = l.script.run(ctx, conn.slots, p)
	}()
	if err := await(ctx, slow, done); err != nil {
		return ledgerReply{}, err
	}
	return r, err
}
