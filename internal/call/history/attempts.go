package history

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"
	"time"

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

// NewAttempts returns the tries of a call whose request came at started.
func NewAttempts(started time.Time, tries []attempt.Record) Attempts {
	all := make(Attempts, len(tries))
	for i, try := range tries {
		all[i] = Attempt{
			Fleet: try.Fleet, Result: try.Result, Status: try.Status, Reason: try.Reason,
			StartMS: try.Began.Sub(started).Milliseconds(), DurationMS: try.Took.Milliseconds(), Hedge: try.Hedge, Rescue: try.Rescue,
		}
	}
	return all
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

// Outline returns the fleet that had the call last, or else the last that was tried,
// and says why the call is not on the others.
func (all Attempts) Outline() (fleet, others string) {
	taken := false
	for _, a := range all {
		if took := a.took(); took || !taken {
			fleet, taken = a.Fleet, took
		}
	}
	var reasons []string
	for _, a := range all {
		if a.Fleet != fleet {
			reasons = append(reasons, a.Fleet+": "+a.Reason)
		}
	}
	return fleet, strings.Join(reasons, "; ")
}

// took reports whether the fleet was given the call's audio.
func (a Attempt) took() bool { return a.Result == attempt.Accepted || a.Result == attempt.Dropped }
