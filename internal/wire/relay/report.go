package relay

import "time"

// FleetReport is what one fleet has done with a call. Its times count from that
// fleet's own 101, which for a rescue is later than the carrier's.
type FleetReport struct {
	Lasted       time.Duration
	Spoke        bool // it has begun a data message
	FirstMessage time.Duration
	Ending       // empty if the fleet still has the call
}

// fleetTurn is the present fleet's part in a call. Tunnel.mu guards it.
type fleetTurn struct {
	seen     FleetReport
	reported bool
	gone     bool
}

// reportLocked calls [Options.Report], unless it has been called for this fleet.
func (t *Tunnel) reportLocked(ending Ending, now time.Duration) {
	if t.turn.reported || t.options.Report == nil {
		return
	}
	t.turn.reported = true
	report := t.turn.seen
	report.Lasted, report.Ending = now-t.fleetSince.load(), ending
	if ending.EndedBy != "" {
		report.EndedAfter = report.Lasted
	}
	t.later(func() { t.options.Report(report) })
}

func (t *Tunnel) fleetSpoke(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.turn.seen.Spoke, t.turn.seen.FirstMessage = true, now-t.fleetSince.load()
	t.stopRescueLocked()
	t.reportLocked(Ending{}, now)
}

// checkFleet does what time alone brings to a fleet's turn.
func (t *Tunnel) checkFleet(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now-t.fleetSince.load() >= t.options.ReportAfter {
		t.reportLocked(Ending{}, now)
	}
	t.expireRescueLocked(now)
}

func (t *Tunnel) fleetGoneLocked() {
	if !t.turn.gone && !t.over && t.options.FleetGone != nil {
		t.later(t.options.FleetGone)
	}
	t.turn.gone = true
}
