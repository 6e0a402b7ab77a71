package relay

import (
	"time"

	"callgate/internal/wire/wsframe"
)

// timers are those of a call that has a limit of time, or is ending. Tunnel.mu guards them.
type timers struct {
	message, sound, length *time.Timer
	goodbye, linger        *time.Timer
}

func (all *timers) stop() {
	for _, timer := range [...]*time.Timer{all.message, all.sound, all.length, all.goodbye, all.linger} {
		if timer != nil {
			timer.Stop()
		}
	}
}

func (t *Tunnel) startTimers() {
	t.mu.Lock()
	defer t.mu.Unlock()
	start := func(limit time.Duration, enforce func()) *time.Timer {
		if limit == 0 || t.over {
			return nil
		}
		return time.AfterFunc(limit, enforce)
	}
	t.timers.message = start(t.options.FirstMessageTimeout, t.requireMessage)
	t.timers.sound = start(t.options.FirstSoundTimeout, t.requireSound)
	t.timers.length = start(t.options.MaxLength, func() { t.Close("the call reached its longest allowed length") })
}

// requireMessage ends a call whose carrier has sent no data frame.
func (t *Tunnel) requireMessage() {
	if !t.flows[Carrier].spoke.Load() {
		t.CloseWith(wsframe.PolicyViolation, "no first message from the carrier")
	}
}

// noSound is the ending of a turn in which the sound is overdue.
var noSound = Ending{EndedBy: ByIngress, CloseCode: wsframe.InternalError, Reason: "the bot made no sound in time"}

// requireSound drops a fleet that has not been heard. For a rescue that is left to
// [Tunnel.screen], which waits for the end of a message; if none comes, the call ends.
func (t *Tunnel) requireSound() {
	switch overdue, rescuable := t.markOverdue(); {
	case rescuable:
		t.pump.wake()
	case overdue:
		t.CloseWith(noSound.CloseCode, noSound.Reason)
	}
}

func (t *Tunnel) markOverdue() (overdue, rescuable bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	forEarlierFleet := t.searchingLocked() || t.relay.now()-t.fleetSince.load() < t.options.FirstSoundTimeout
	if forEarlierFleet || t.stopped || t.ended != nil {
		return false, false
	}
	if t.greetedLocked() {
		t.stopRescueLocked()
		return false, false
	}
	rescuable = t.keeping.Load() && !t.turn.overdue
	t.turn.overdue = true
	if rescuable {
		t.timers.sound.Reset(t.relay.grace)
	}
	return true, rescuable
}

func (t *Tunnel) soundOverdue() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.turn.overdue
}
