package history

import (
	"cmp"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"slices"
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
	// Final says that no further try was allowed after this one.
	Final bool `json:"final,omitempty"`

	// These are for a fleet that accepted the call and then failed it.
	FailedAfterMS *int64  `json:"failed_after_ms,omitempty"` // from its own 101
	Search        *Search `json:"search,omitempty"`          // for another, if there was one
}

// Search is a rescue's search for a fleet.
type Search struct {
	DurationMS int64 `json:"duration_ms"`
	WaitMS     int64 `json:"wait_ms"` // in the queue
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

// NoteFinal says that a try's answer, which has been noted, ruled out any further try.
func (r *Record) NoteFinal(try *attempt.Try) {
	for i, a := range slices.Backward(r.Attempts) {
		if a.Fleet == try.Target.Name {
			r.Attempts[i].Final = true
			return
		}
	}
}

// NoteFailure says that the fleet which had accepted the call failed it, so long after its 101.
func (r *Record) NoteFailure(result attempt.Result, reason string, after time.Duration) {
	failed := r.editTaker()
	failed.Result, failed.Reason, failed.FailedAfterMS = result, reason, new(after.Milliseconds())
}

// NoteSearch says that the search which followed a [Record.NoteFailure] is over. Its tries
// are noted after it.
func (r *Record) NoteSearch(took, waited time.Duration) {
	r.editTaker().Search = &Search{DurationMS: took.Milliseconds(), WaitMS: waited.Milliseconds()}
}

// NoteNoMoreRescues says that no search may follow a [Record.NoteFailure].
func (r *Record) NoteNoMoreRescues() { r.editTaker().Final = true }

func (r *Record) editTaker() *Attempt {
	r.Attempts = slices.Clone(r.Attempts) // copies of the record share the old ones
	return &r.Attempts[r.Attempts.lastTaker()]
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

// taker returns the last try that had the call, or the zero Attempt.
func (r *Record) taker() Attempt {
	if i := r.Attempts.lastTaker(); i >= 0 {
		return r.Attempts[i]
	}
	return Attempt{}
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
func (a Attempt) took() bool { return a.Result == attempt.Accepted || a.failedLater() }

// failedLater reports whether the fleet accepted the call, and then failed it.
func (a Attempt) failedLater() bool { return a.Result == attempt.Dropped || a.Result == attempt.Silent }

// calledForRescue reports whether the fleet's failure was held back from the carrier, for a rescue.
func (a Attempt) calledForRescue() bool { return a.failedLater() && (a.Search != nil || a.Final) }

// failedMS returns when a fleet that had accepted the call failed it, from the call's request.
func (a Attempt) failedMS() int64 { return a.answeredMS() + *cmp.Or(a.FailedAfterMS, new(int64)) }

// answeredMS returns when the try had its answer, from the call's request.
func (a Attempt) answeredMS() int64 { return a.StartMS + a.DurationMS }
