package host

import (
	"encoding/json"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/membership/roster"
)

// report is the body of /health/fleet.
type report struct {
	Status    string        `json:"status"`
	Calls     int           `json:"fleet_calls"`
	Max       int           `json:"fleet_max"`
	Available int           `json:"fleet_available"`
	Workers   []workerEntry `json:"workers"`
}

type workerEntry struct {
	ID     string `json:"id"`
	Status string `json:"status,omitempty"`
	Calls  *int   `json:"calls,omitempty"` // nil while unreachable
	Max    int    `json:"max,omitempty"`
	PID    int    `json:"pid,omitempty"` // zero until a poll has told
}

// describe goes by belief, which knows of calls that no poll has shown yet. A host
// that is stopping has nothing available, so that ingresses turn away from it. Nor
// is a failing worker available while another works, except for a trial.
func describe(workers []roster.Fleet, stopping bool) report {
	r := report{Status: "ok", Workers: make([]workerEntry, len(workers))}
	someWork := slices.ContainsFunc(workers, func(w roster.Fleet) bool { return w.Up && w.State == balancer.Ready && w.Failing.IsZero() })
	for i, w := range workers {
		if !w.Up {
			r.Workers[i] = workerEntry{ID: w.Name, Status: "unreachable"}
			continue
		}
		calls, avoided := 0, someWork && !w.Failing.IsZero()
		if w.Calls > 0 || w.Free == 0 {
			calls = 1
		} else if w.State == balancer.Ready && !stopping && !avoided {
			r.Available++
		}
		r.Calls += calls
		r.Max++
		r.Workers[i] = workerEntry{ID: w.Name, Calls: &calls, Max: 1}
		if last := w.Health.Last.Report; last != nil {
			r.Workers[i].PID = last.PID
		}
	}
	if r.Available == 0 && !stopping && needsTrial(workers) {
		r.Available = 1
	}
	return r
}

// needsTrial reports whether several workers are failing, and the time for a trial has come
// for all of them. After an outage they may all work again, but a host that has nothing
// available gets no call that would show it. Each trial that fails closes the host again.
func needsTrial(workers []roster.Fleet) bool {
	now, failing, someFree := time.Now(), 0, false
	for _, w := range workers {
		if w.Failing.IsZero() || !w.Up || w.State != balancer.Ready {
			continue
		}
		if now.Before(w.Failing.NextTrial) {
			return false
		}
		failing++
		if w.Calls == 0 && w.Free > 0 {
			someFree = true
		}
	}
	return failing > 1 && someFree
}

// String returns compact JSON, which HAProxy's patterns depend on.
func (r report) String() string {
	text, _ := json.Marshal(r) // strings and numbers cannot fail
	return string(text)
}
