package relay

import (
	"context"
	"slices"
	"time"

	"callgate/internal/wire/wsframe"
)

// usualRescueWindow is how long after the 101 a fleet may fail and be replaced.
const usualRescueWindow = 5 * time.Second

// rescue is what it takes to move a call to another fleet. It is in force while
// Tunnel.keeping is set. Tunnel.mu guards all but the screen.
type rescue struct {
	ctx    context.Context // ends with the rescue
	cancel context.CancelFunc

	kept      kept
	searching bool   // the fleet has failed, and there is no other yet
	overflow  []byte // the read that kept had no room for during a search
	failure   Ending // the first
	latest    Ending
	screen    screen
}

func newRescue(r *Relay) *rescue {
	ctx, cancel := context.WithCancel(context.Background())
	return &rescue{ctx: ctx, cancel: cancel, kept: kept{inAll: &r.keptInAll}}
}

// worthRescue reports whether a close code tells of a fault, not of the bot's decision.
func worthRescue(code int) bool {
	return code == wsframe.GoingAway || code >= wsframe.InternalError && code <= wsframe.BadGateway
}

// keep copies what the carrier sends. During a search it passes nothing on.
func (t *Tunnel) keep(p []byte, now time.Duration) ([]byte, step) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expireRescueLocked(now)
	if !t.keeping.Load() {
		return p, carryOn
	}
	r := t.rescue
	switch fits := r.overflow == nil && r.kept.add(p); {
	case r.searching && fits:
		return nil, carryOn
	case r.searching:
		r.overflow = append(r.overflow, p...)
		return nil, pauseInput
	case !fits:
		t.stopRescueLocked()
	}
	return p, carryOn
}

// holdBack reports whether the fleet's failure is to be kept from the carrier.
func (t *Tunnel) holdBack(failure Ending) bool {
	now := t.relay.now()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expireRescueLocked(now)
	if !t.keeping.Load() {
		return false
	}
	failure.EndedAfter = now - t.started
	t.reportLocked(failure, now)
	r := t.rescue
	r.searching, r.latest = true, failure
	if r.failure.EndedBy == "" {
		r.failure = failure
	}
	return true
}

// search asks for another fleet. The pump has closed the last one's connection.
func (t *Tunnel) search() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fleetGoneLocked()
	ctx, failure := t.rescue.ctx, t.rescue.latest
	t.later(func() {
		next, found := t.options.Rescue(ctx, failure)
		if found && t.pump.replaceFleet(next) {
			return
		}
		t.pump.passOnFailure()
		if found {
			t.turnAway(next)
		}
	})
}

// turnAway closes a connection that came too late. It runs as a hook.
func (t *Tunnel) turnAway(unused End) {
	socket, _ := socketOf(unused.Conn)
	_ = socket.Close() // beneath TLS, whose own Close can block
	if t.options.Report != nil {
		t.options.Report(FleetReport{Ending: ourFault("the call had ended")})
	}
}

// takeOver ends a search, and returns all that the carrier has sent. The pump must
// write that to the new fleet before anything else. It fails if the call has ended.
func (t *Tunnel) takeOver() (replay [][]byte, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.searchingLocked() {
		return nil, false
	}
	r := t.rescue
	replay = append(slices.Clone(r.kept.chunks), r.overflow)
	r.searching, t.turn = false, fleetTurn{}
	t.fleetSince.store(t.relay.now())
	if r.overflow != nil {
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
	if ending.EndedBy == ByIngress {
		last, _ := t.pass(Fleet, nil, nil, t.relay.now())
		return last
	}
	return t.rescue.screen.closeFrame
}

func (t *Tunnel) searchingLocked() bool { return t.keeping.Load() && t.rescue.searching }

// expireRescueLocked lets a search that began in time go on.
func (t *Tunnel) expireRescueLocked(now time.Duration) {
	if now-t.started >= t.relay.rescueWindow && !t.searchingLocked() {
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
