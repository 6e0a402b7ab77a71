package relay

import (
	"sync"
	"time"

	"callgate/internal/audio"
	"callgate/internal/carrier"
	"callgate/internal/wire/wsframe"
)

// A hold is a search with no first fleet. The relay stands in for one meanwhile: it
// answers the carrier's pings, drops its audio, and plays what the call's owner gives it.

const (
	// maxOutbox bounds what waits for a carrier that does not read.
	maxOutbox = 128 << 10
	// playStall is how long the carrier may take no bytes before nothing more is played.
	playStall = time.Second
)

var (
	tooMuchOnHold = Ending{EndedBy: ByIngress, CloseCode: wsframe.InternalError, Reason: "the carrier sent too much on hold"}
	noFleetOnHold = Ending{EndedBy: ByIngress, CloseCode: wsframe.InternalError, Reason: "no fleet took the call"}
)

func (t *Tunnel) beginHold() {
	r := t.rescue
	r.held, r.searching, r.owesFlush, r.failure = true, true, true, noFleetOnHold
	r.kept.inAll = nil // the queue's limit bounds them, and none may be cut for another's sake
	t.turn = fleetTurn{reported: true, gone: true}
	t.setFilterLocked(new(gatherer))
}

// HoldAgain turns the search of a rescue into a hold, in a call that began with one. It
// reports false if the call has ended, or the copy of its messages is no longer whole.
func (t *Tunnel) HoldAgain() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.rescue
	if !t.searchingLocked() || r.overflow != nil {
		return false
	}
	r.held, r.owesFlush = true, true
	t.siftKeptLocked(carrier.Audio)
	return true
}

func (t *Tunnel) endHoldLocked(now time.Duration) {
	if t.ear.meter != nil { // whose times count from here
		*t.ear.meter = audio.Meter{}
	}
	t.rescue.held, t.rescue.failure, t.served = false, Ending{}, now
	t.flows[Fleet].heard.store(now)
	t.flows[Fleet].lastData.store(now)
}

func (t *Tunnel) heldLocked() bool { return t.rescue != nil && t.rescue.held }

func (t *Tunnel) held() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.heldLocked()
}

// Play sends text messages to the carrier, if its call is still held and it is reading.
// Live audio goes first, as many held calls may be due at once.
func (t *Tunnel) Play(messages ...[]byte) {
	t.relay.loops.tend()
	stalled := t.blocked(Carrier) && t.relay.now()-t.stalls[Carrier].since.load() >= playStall
	t.mu.Lock()
	if t.heldLocked() && t.searchingLocked() && !stalled {
		for _, message := range messages {
			t.offerLocked(wsframe.Text, message)
		}
	}
	t.mu.Unlock()
	t.pump.sendOutbox()
}

// outboxes are shared, as a thousand held calls each need one for a moment.
var outboxes = sync.Pool{New: func() any { return new([]byte) }}

func (t *Tunnel) postLocked(opcode wsframe.Opcode, payload []byte) {
	r := t.rescue
	if r.outbox == nil {
		r.outbox = outboxes.Get().(*[]byte)
	}
	*r.outbox = wsframe.AppendFrame(*r.outbox, opcode, payload)
}

// offerLocked drops a frame that the carrier can do without, if too much is waiting.
func (t *Tunnel) offerLocked(opcode wsframe.Opcode, payload []byte) {
	if waiting := t.rescue.outbox; waiting == nil || len(*waiting) < maxOutbox {
		t.postLocked(opcode, payload)
	}
}

// emptyOutbox has our own frames written to the carrier. A pump calls it only while there
// is no fleet, and before a new one's first byte, so they tear no frame.
func (t *Tunnel) emptyOutbox(write func([]byte)) {
	t.mu.Lock()
	frames := t.rescue.outbox
	t.rescue.outbox = nil
	t.mu.Unlock()
	if frames != nil {
		write(*frames)
		*frames = (*frames)[:0]
		outboxes.Put(frames)
	}
}

// flushLocked has the carrier drop what it was to play before the new fleet came. That
// fleet must not get the answers to messages that it did not send.
func (t *Tunnel) flushLocked() {
	r, stream := t.rescue, t.ear.stream
	if stream.Carrier == nil {
		return
	}
	t.postLocked(wsframe.Text, stream.Flush())
	if stream.AnswersFlush() {
		r.answersOwed++
	}
	t.siftKeptLocked(carrier.Played)
}

// siftKeptLocked takes the messages of one event out of the copy, and puts the filter in place.
func (t *Tunnel) siftKeptLocked(unwanted carrier.Event) {
	r, g := t.rescue, new(gatherer)
	rest := g.sift(append(r.kept.bytes(), r.overflow...), t.ear.stream.Carrier, func(u unit) bool { return u.event == unwanted })
	if r.overflow != nil {
		r.kept.release()
		r.overflow = append(r.overflow[:0], rest...)
	} else {
		r.kept.replace(rest)
	}
	if r.filter == nil { // with one, the copy ends with a whole unit
		t.setFilterLocked(g)
	}
	r.midFrame = false
}

func (t *Tunnel) setFilterLocked(g *gatherer) {
	t.rescue.filter = g
	t.filtering.Store(g != nil)
}

// filterLocked returns what a fleet is to get of p. The filter is in place during a hold,
// and after a flush until the carrier has answered it.
func (t *Tunnel) filterLocked(p []byte, now time.Duration) []byte {
	r, g, known := t.rescue, t.rescue.filter, t.ear.stream.Carrier
	if g == nil {
		return p
	}
	p = g.sift(p, known, t.absorbsLocked)
	tooLong := len(g.message) > maxKeptByCall
	awaitsAnswer := r.answersOwed > 0 && now-t.fleetSince.load() < t.relay.rescueWindow
	switch {
	case g.discarding:
	case r.held && tooLong:
		if !t.isAudioLocked(g.soFar(known)) {
			t.recordLocked(tooMuchOnHold)
		}
		g.discard()
	case r.held:
	case tooLong, !awaitsAnswer:
		p, r.answersOwed = append(p, g.unfinished()...), 0
		t.setFilterLocked(nil)
	}
	return p
}

// absorbsLocked reports whether a unit is for no fleet, and answers it if need be.
func (t *Tunnel) absorbsLocked(u unit) bool {
	switch r := t.rescue; {
	case u.event == carrier.Flushed && r.answersOwed > 0:
		r.answersOwed--
		return true
	case r.held && u.opcode == wsframe.Ping:
		t.offerLocked(wsframe.Pong, u.payload)
		return true
	case r.held:
		return u.event == carrier.Audio || u.opcode == wsframe.Pong
	default:
		return false
	}
}
