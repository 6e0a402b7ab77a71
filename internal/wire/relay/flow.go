package relay

import (
	"sync/atomic"
	"time"

	"callgate/internal/wire/wsframe"
)

// atomicDuration is a length of time, or a time by the relay's clock.
type atomicDuration struct{ nanoseconds atomic.Int64 }

func (d *atomicDuration) load() time.Duration   { return time.Duration(d.nanoseconds.Load()) }
func (d *atomicDuration) store(v time.Duration) { d.nanoseconds.Store(int64(v)) }

// flow is what one side sends. Only the goroutine that reads the side changes it,
// and others look at the atomic fields alone.
type flow struct {
	bytes, messages, pings atomic.Int64

	heard, lastData, longestGap atomicDuration

	spoke        atomic.Bool    // the side's present connection has begun a message
	firstMessage atomicDuration // from that connection's 101

	listening atomic.Bool   // the ear reads its messages
	unread    wsframe.Piece // set aside for the ear, until the pump has written it

	frames  wsframe.Follower
	closing []byte // the payload of a close frame, so far
	closed  bool   // it has sent a close frame
	cut     bool   // nothing more of it is passed on
}

// longestGap returns the longest time so far in which a side sent no data while we ran.
func (t *Tunnel) longestGap(from Side, now time.Duration) time.Duration {
	f := &t.flows[from]
	return max(f.longestGap.load(), t.relay.pulse.ran(f.lastData.load(), now))
}

// step is what a pump must do once it has written what [Tunnel.pass] returned.
type step int

const (
	carryOn       step = iota
	endOutput          // close the sending side towards the other, but read on
	pauseInput         // read no more from the carrier until the search for a fleet ends
	answerCarrier      // write the outbox to it
	changeFleet        // write the farewell, close the fleet's connection, ignore its error, and call [Tunnel.search]
)

// pass takes one read from a side, and returns what to write to the other: p itself,
// unless the call is being ended, held or rescued. [Tunnel.listen] must follow.
func (t *Tunnel) pass(from Side, p []byte, err error, now time.Duration) ([]byte, step) {
	f := &t.flows[from]
	if len(p) > 0 {
		f.bytes.Add(int64(len(p)))
		f.heard.store(now)
	}
	switch goodbye := t.goodbye.Load(); {
	case f.cut:
		return nil, carryOn
	case goodbye != nil:
		return t.sayGoodbye(from, p, goodbye, now)
	case from == Fleet && t.screening(now):
		return t.screen(p, err, now)
	}
	for rest := p; len(rest) > 0; {
		rest = rest[t.follow(from, rest, now).Size:]
	}
	if from == Carrier && (t.keeping.Load() || t.filtering.Load()) {
		return t.keep(p, now)
	}
	return p, carryOn
}

// follow takes note of the first piece of p.
func (t *Tunnel) follow(from Side, p []byte, now time.Duration) wsframe.Piece {
	f := &t.flows[from]
	t.listen(from, now)
	piece := f.frames.Next(p)
	switch {
	case piece.Opcode.IsData():
		t.noteData(from, piece.Begins, now)
		// A compressed text may refer to an earlier binary message.
		if f.listening.Load() && (piece.Opcode == wsframe.Text || piece.Encoded) {
			f.unread = piece
		}
	case piece.Opcode == wsframe.Ping && piece.Begins:
		f.pings.Add(1)
	case piece.Opcode == wsframe.Close && !f.closed:
		f.closing, f.closed = piece.AppendPayload(f.closing, wsframe.MaxClosePayload), piece.Ends
		if f.closed {
			t.closeFrame(from, f.closing)
		}
	}
	return piece
}

func (t *Tunnel) noteData(from Side, beginsMessage bool, now time.Duration) {
	f := &t.flows[from]
	if gap := t.relay.pulse.ran(f.lastData.load(), now); gap > f.longestGap.load() {
		f.longestGap.store(gap)
	}
	f.lastData.store(now)
	if !beginsMessage {
		return
	}
	if !f.spoke.Load() {
		joined := [...]time.Duration{Carrier: t.started, Fleet: t.fleetSince.load()}
		f.firstMessage.store(max(now-joined[from], 0))
		f.spoke.Store(true)
		if from == Fleet {
			t.fleetSpoke(now)
		}
	}
	f.messages.Add(1)
}

// stall is how long a side has not taken what is held for it. Only the goroutine
// that writes to the side changes it.
type stall struct {
	blocked      atomic.Bool
	since, total atomicDuration
}

func (s *stall) set(blocked bool, now time.Duration) {
	switch {
	case blocked == s.blocked.Load():
	case blocked:
		s.since.store(now)
		s.blocked.Store(true)
	default:
		s.blocked.Store(false)
		s.total.store(s.total.load() + now - s.since.load())
	}
}

func (s *stall) length(now time.Duration) time.Duration {
	total := s.total.load()
	if s.blocked.Load() {
		total += max(now-s.since.load(), 0)
	}
	return total
}
