package relay

import (
	"sync/atomic"
	"time"

	"callgate/internal/wire/wsframe"
)

const (
	textsRead   = 3
	maxTextSize = 16 << 10
)

// atomicDuration is a length of time, or a time by the relay's clock.
type atomicDuration struct{ nanoseconds atomic.Int64 }

func (d *atomicDuration) load() time.Duration   { return time.Duration(d.nanoseconds.Load()) }
func (d *atomicDuration) store(v time.Duration) { d.nanoseconds.Store(int64(v)) }

// flow is what one side sends. Only the goroutine that reads the side changes it,
// and others look at the atomic fields alone.
type flow struct {
	bytes, messages, pings atomic.Int64

	heard, firstData, lastData atomicDuration
	longestGap                 atomicDuration

	frames  wsframe.Follower
	closing []byte // the payload of a close frame, so far
	closed  bool   // it has sent a close frame
	cut     bool   // nothing more of it is passed on
}

func (f *flow) spoke() bool { return f.messages.Load() > 0 }

// longestGap returns the longest time so far in which a side sent no data while we ran.
func (t *Tunnel) longestGap(from Side, now time.Duration) time.Duration {
	f := &t.flows[from]
	return max(f.longestGap.load(), t.relay.pulse.ran(f.lastData.load(), now))
}

// step is what a pump must do once it has written what [Tunnel.pass] returned.
type step int

const (
	carryOn     step = iota
	endOutput        // close the sending side towards the other, but read on
	pauseInput       // read no more from the carrier until the search for a fleet ends
	changeFleet      // close the fleet's connection, ignore its error, and call [Tunnel.search]
)

// pass takes one read from a side, and returns what to write to the other: p itself,
// unless the call is being ended or rescued.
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
	if from == Carrier && t.keeping.Load() {
		return t.keep(p, now)
	}
	return p, carryOn
}

// follow takes note of the first piece of p.
func (t *Tunnel) follow(from Side, p []byte, now time.Duration) wsframe.Piece {
	f := &t.flows[from]
	piece := f.frames.Next(p)
	switch {
	case piece.Opcode.IsData():
		t.noteData(from, piece.Begins, now)
		if from == Carrier && piece.Opcode == wsframe.Text && t.texts < textsRead {
			t.readText(piece)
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
	if !f.spoke() {
		f.firstData.store(now)
		if from == Fleet {
			t.fleetSpoke(now)
		}
	}
	f.messages.Add(1)
}

// readText gathers one of the carrier's first text messages for [Options.Text].
func (t *Tunnel) readText(piece wsframe.Piece) {
	wanted := t.options.Text != nil && !piece.Encoded
	if wanted {
		t.text = piece.AppendPayload(t.text, maxTextSize)
	}
	if !piece.Ends {
		return
	}
	message := t.text
	t.text, t.texts = nil, t.texts+1
	if wanted {
		t.later(func() { t.options.Text(message) })
	}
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
