package relay

import (
	"context"
	"slices"
	"time"

	"callgate/internal/wire/wsframe"
)

// usualRescueWindow is how long after the 101 a fleet may fail and be replaced.
const usualRescueWindow = 5 * time.Second

// rescue is what it takes to move a call to another fleet, or from a hold to its first.
// It is in force while Tunnel.keeping is set. Tunnel.mu guards all but the screen.
type rescue struct {
	ctx    context.Context // ends with the rescue
	cancel context.CancelFunc

	searching bool // there is no fleet
	held      bool // and the relay stands in for one
	failure   Ending
	screen    screen

	// From the carrier.
	kept        kept
	overflow    []byte    // the read that kept had no room for during a search
	midFrame    bool      // what has been passed on ends within a frame
	filter      *gatherer // nil unless Tunnel.filtering is set
	answersOwed int       // to our own flushes

	// Our own frames.
	farewell  []byte  // for the fleet that is being dropped
	outbox    *[]byte // for the carrier
	owesFlush bool
}

func newRescue(r *Relay) *rescue {
	ctx, cancel := context.WithCancel(context.Background())
	return &rescue{ctx: ctx, cancel: cancel, kept: kept{inAll: &r.keptInAll}}
}

// worthRescue reports whether a close code tells of a fault, not of the bot's decision.
func worthRescue(code int) bool {
	serverError := code >= wsframe.InternalError && code <= wsframe.BadGateway
	return serverError || code == wsframe.GoingAway
}

// holdBack reports whether the fleet's failure is to be kept from the carrier. Only the
// goroutine that reads the fleet calls it.
func (t *Tunnel) holdBack(failure Ending) bool {
	now, fleet := t.relay.now(), &t.flows[Fleet]
	t.mu.Lock()
	defer t.mu.Unlock()
	if carrierHasHalfAMessage := fleet.spoke.Load() && fleet.frames.InMessage(); carrierHasHalfAMessage || t.greetedLocked() {
		t.stopRescueLocked()
	}
	t.expireRescueLocked(now)
	if !t.keeping.Load() {
		return false
	}
	failure.EndedAfter = now - t.started
	t.reportLocked(failure, now)
	r := t.rescue
	r.searching, r.owesFlush = true, fleet.spoke.Load() || t.turn.overdue
	if r.failure.EndedBy == "" || failure.EndedBy == ByIngress {
		r.failure = failure
	}
	if failure.CloseCode != wsframe.Abnormal && !r.midFrame {
		r.farewell = wsframe.AppendClose(nil, failure.CloseCode, "", true)
	}
	return true
}

// takeFarewell returns the last bytes for a fleet that is being dropped.
func (t *Tunnel) takeFarewell() []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	frame := t.rescue.farewell
	t.rescue.farewell = nil
	return frame
}

// search asks for a fleet. The pump has closed the last one's connection, if there was one.
func (t *Tunnel) search() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fleetGoneLocked()
	find := t.options.Rescue
	if t.rescue.held {
		find = t.options.Hold
	}
	// It may take minutes, and the hooks that read the carrier's start cannot wait.
	t.later(func() { t.searches.Go(func() { t.runSearch(find) }) })
}

func (t *Tunnel) runSearch(find Search) {
	defer t.contain(t.pump.close)
	next, found := find(t.rescue.ctx)
	if found && t.pump.replaceFleet(next) {
		return
	}
	t.pump.passOnFailure()
	if found {
		t.turnAway(next)
	}
}

// turnAway closes a connection that came too late.
func (t *Tunnel) turnAway(unused End) {
	socket, _ := socketOf(unused.Conn)
	_ = socket.Close() // beneath TLS, whose own Close can block
	if t.options.Report != nil {
		t.options.Report(FleetReport{Ending: ourFault("the call had ended")})
	}
}

// takeOver ends a search, and returns what is kept of the carrier's stream. The pump must
// write that to the new fleet, and the outbox to the carrier, before anything else. It
// fails if the call has ended.
func (t *Tunnel) takeOver() (replay [][]byte, ok bool) {
	now := t.relay.now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.searchingLocked() {
		return nil, false
	}
	r := t.rescue
	if r.owesFlush {
		t.flushLocked()
	}
	if r.held {
		t.endHoldLocked(now)
	}
	replay = append(slices.Clone(r.kept.chunks), r.overflow)
	r.searching = false
	t.beginTurnLocked(now)
	if r.overflow != nil || t.options.Rescue == nil {
		t.stopRescueLocked()
	}
	return replay, true
}

// giveUp ends a search that found no fleet, and returns the last bytes for the carrier.
// The pump then treats the fleet as finished.
func (t *Tunnel) giveUp() []byte {
	t.mu.Lock()
	t.recordLocked(t.rescue.failure)
	ending := t.ended.Ending
	t.mu.Unlock()

	switch {
	case t.goodbye.Load() != nil:
		last, _ := t.pass(Fleet, nil, nil, t.relay.now())
		return last
	case ending.EndedBy == ByFleet:
		return t.rescue.screen.closeFrame
	case ending.EndedBy == ByIngress:
		return wsframe.AppendClose(nil, wsframe.InternalError, ending.Reason, false)
	default: // the carrier has left a hold
		return wsframe.AppendClose(nil, wsframe.Normal, "", false)
	}
}

func (t *Tunnel) searchingLocked() bool { return t.keeping.Load() && t.rescue.searching }

// expireRescueLocked lets a search that began in time go on. A timeout for the first
// sound takes the place of the window.
func (t *Tunnel) expireRescueLocked(now time.Duration) {
	windowOver := t.options.FirstSoundTimeout == 0 && now-t.served >= t.relay.rescueWindow
	if windowOver && !t.searchingLocked() {
		t.stopRescueLocked()
	}
}

func (t *Tunnel) stopRescueLocked() {
	if t.keeping.Swap(false) {
		t.rescue.cancel()
		t.rescue.kept.release()
		t.rescue.overflow = nil
	}
}

func (t *Tunnel) stopRescue() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopRescueLocked()
}

func (t *Tunnel) searching() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.searchingLocked()
}
