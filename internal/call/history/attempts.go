package history

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"callgate/internal/call/attempt"
)

// Attempt is one try of one fleet.
type Attempt struct {
	Fleet      string         `json:"fleet"`
	Result     attempt.Result `json:"result"`
	Status     int            `json:"status,omitempty"`
	Reason     string         `json:"reason,omitempty"`
	StartMS    int64          `json:"start_ms"` // from the call's request
	DurationMS int64          `json:"duration_ms"`
	Hedge      bool           `json:"hedge,omitempty"`
	Rescue     bool           `json:"rescue,omitempty"`
}

// Attempts are a call's tries, in the order in which they began.
type Attempts []Attempt

// NoteTry adds a try that is over.
func (r *Record) NoteTry(try *attempt.Try) {
	r.Attempts = append(r.Attempts, Attempt{
		Fleet: try.Target.Name, Result: try.Result, Status: try.Status(), Reason: try.Reason(),
		StartMS: try.Began.Sub(r.Started).Milliseconds(), DurationMS: try.Took.Milliseconds(), Hedge: try.Hedge, Rescue: try.Rescue,
	})
	if try.Link != nil || r.Attempts.lastTaker() < 0 {
		r.Fleet, r.FleetAddress = try.Target.Name, string(try.Target.ID)
	}
	r.Tries, r.Retried = int64(len(r.Attempts)), r.Attempts.reasonsBeside(r.Fleet)
}

// NoteDrop says that the fleet which had accepted the call has failed it.
func (r *Record) NoteDrop(reason string) {
	r.Attempts = slices.Clone(r.Attempts) // copies of the record share the old ones
	dropped := &r.Attempts[r.Attempts.lastTaker()]
	dropped.Result, dropped.Reason = attempt.Dropped, reason
}

// String is the form for a log in text and for CSV.
func (all Attempts) String() string {
	texts := make([]string, len(all))
	for i, a := range all {
		texts[i] = fmt.Sprintf("%s%s: %s in %d ms", a.Fleet, a.mark(), a.Result, a.DurationMS)
	}
	return strings.Join(texts, "; ")
}

func (a Attempt) mark() string {
	switch {
	case a.Rescue:
		return " (rescue)"
	case a.Hedge:
		return " (hedge)"
	}
	return ""
}

// Value makes the attempts one column of JSON.
func (all Attempts) Value() (driver.Value, error) {
	text, err := json.Marshal(all)
	return string(text), err
}

// Scan undoes Value.
func (all *Attempts) Scan(column any) error {
	text, _ := column.(string)
	return json.Unmarshal([]byte(text), all)
}

// lastTaker returns the index of the last try that had the call, or -1.
func (all Attempts) lastTaker() int {
	for i, a := range slices.Backward(all) {
		if a.took() {
			return i
		}
	}
	return -1
}

// reasonsBeside says why the call is not on the other fleets.
func (all Attempts) reasonsBeside(fleet string) string {
	var reasons []string
	for _, a := range all {
		if a.Fleet != fleet {
			reasons = append(reasons, a.Fleet+": "+a.Reason)
		}
	}
	return strings.Join(reasons, "; ")
}

// took reports whether the fleet was given the call's audio.
func (a Attempt) took() bool { return a.Result == attempt.Accepted || a.Result == attempt.Dropped }
