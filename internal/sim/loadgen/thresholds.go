package loadgen

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Thresholds are the most that a run may show. A nil one does not apply.
type Thresholds struct {
	Failed, Cut, Lost      *int64
	RoundTripP99, SetupP99 *time.Duration
}

// Check returns an error that names every threshold that the report breaks. A
// threshold on a missing figure is broken. So is any run with no call answered,
// with a corrupt frame, or with a call that talked and heard nothing or was cut.
func (t Thresholds) Check(r Report) error {
	var broken []string
	if r.Answered == 0 {
		broken = append(broken, "no call was answered")
	}
	if r.FramesCorrupt > 0 {
		broken = append(broken, fmt.Sprintf("%d frames came back corrupt", r.FramesCorrupt))
	}
	if r.Talk != nil && r.Talk.HeardNothing > 0 {
		broken = append(broken, fmt.Sprintf("%d of %d calls heard nothing", r.Talk.HeardNothing, r.Answered))
	}
	if r.Talk != nil && t.Cut == nil {
		t.Cut = new(int64)
	}
	count := func(name string, got, limit *int64) {
		switch {
		case limit == nil:
		case got == nil:
			broken = append(broken, name+" could not be measured")
		case *got > *limit:
			broken = append(broken, fmt.Sprintf("%s: %d, above %d", name, *got, *limit))
		}
	}
	p99 := func(name string, got *Timing, limit *time.Duration) {
		switch {
		case limit == nil:
		case got == nil:
			broken = append(broken, name+" could not be measured")
		case got.P99 > toMillis(*limit):
			broken = append(broken, fmt.Sprintf("%s p99: %v, above %v", name, got.P99, *limit))
		}
	}
	count("calls failed", new(int64(r.Failed)), t.Failed)
	count("calls cut", new(int64(r.Cut)), t.Cut)
	count("frames lost", r.FramesLost, t.Lost)
	p99("round trip", r.RoundTrip, t.RoundTripP99)
	p99("set-up", r.Setup, t.SetupP99)
	if broken == nil {
		return nil
	}
	return errors.New(strings.Join(broken, "; "))
}
