package relay

import (
	"time"

	"callgate/internal/wire/wsframe"
)

// FleetReport is what one fleet has done with a call. Its times count from that
// fleet's own 101, which for a rescue is later than the carrier's.
type FleetReport struct {
	Lasted       time.Duration
	Spoke        bool // it has begun a data message
	Sounded      bool // it has sent audio that is not silence
	Audible      bool // a sound would have been told from other messages
	SoundOverdue bool // [Options.FirstSoundTimeout] has run out
	Ending            // empty if the fleet still has the call
}

// fleetTurn is the present fleet's part in a call. Tunnel.mu guards it.
type fleetTurn struct {
	sounded    bool // whether or not the carrier is known yet
	firstSound time.Duration
	overdue    bool
	reported   bool
	gone       bool
}

func (t *Tunnel) fleetReportLocked(now time.Duration) FleetReport {
	return FleetReport{
		Lasted: now - t.fleetSince.load(), Spoke: t.flows[Fleet].spoke.Load(),
		Sounded: t.soundedLocked(), Audible: t.audibleLocked(), SoundOverdue: t.turn.overdue && !t.greetedLocked(),
	}
}

// reportLocked calls [Options.Report], unless it has been called for this fleet.
func (t *Tunnel) reportLocked(ending Ending, now time.Duration) {
	if t.turn.reported {
		return
	}
	t.turn.reported = true
	report := t.fleetReportLocked(now)
	if ending.EndedBy != "" {
		report.Ending = ending
		report.EndedAfter = report.Lasted
	}
	if t.options.Report != nil {
		t.later(func() { t.options.Report(report) })
	}
}

// heardLocked calls [Options.Heard].
func (t *Tunnel) heardLocked(now time.Duration) {
	if !t.turn.reported && t.options.Heard != nil {
		report := t.fleetReportLocked(now)
		t.later(func() { t.options.Heard(report) })
	}
}

func (t *Tunnel) fleetSpoke(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.options.FirstSoundTimeout == 0 {
		t.stopRescueLocked()
	}
	t.heardLocked(now)
}

func (t *Tunnel) fleetSoundedLocked(now time.Duration) {
	t.turn.sounded, t.turn.firstSound = true, now-t.fleetSince.load()
	t.stopRescueLocked()
	if t.soundedLocked() {
		t.heardLocked(now)
	}
}

// carrierStoppedLocked ends the fleet's turn, or a search for one. How the connections
// end after that says nothing of the fleet.
func (t *Tunnel) carrierStoppedLocked(now time.Duration) {
	if t.ended == nil && !t.searchingLocked() { // or it only answers the fleet's ending
		t.stopped = true
	}
	ending := Ending{EndedBy: ByCarrier, CloseCode: wsframe.Normal, Reason: "carrier stopped"}
	if t.searchingLocked() {
		t.recordLocked(ending)
	}
	t.stopRescueLocked()
	t.reportLocked(ending, now)
}

// checkFleet does what time alone brings to a fleet's turn.
func (t *Tunnel) checkFleet(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	awaitsSound := t.options.FirstSoundTimeout > 0 && !t.greetedLocked()
	if now-t.fleetSince.load() >= t.options.ReportAfter && !awaitsSound {
		t.reportLocked(Ending{}, now)
	}
	t.expireRescueLocked(now)
	for _, side := range [...]Side{Carrier, Fleet} {
		t.stopListeningIfDoneLocked(side, now)
	}
}

func (t *Tunnel) fleetGoneLocked() {
	if !t.turn.gone && !t.over && t.options.FleetGone != nil {
		t.later(t.options.FleetGone)
	}
	t.turn.gone = true
}
