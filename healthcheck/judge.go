package healthcheck

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strconv"
)

// minBound is the most free workers that a fleet may report when its cap is no higher.
const minBound = 16

// Verdict is the judgement of one probe.
type Verdict struct {
	Pass   bool   `json:"Pass"`
	Reason string `json:"Reason"` // why not, in an operator's words

	Full       bool    `json:"Full"`       // it failed only because no worker is free
	Unreadable bool    `json:"Unreadable"` // it got a 2xx whose body makes no sense
	Report     *Report `json:"Report"`     // nil without a readable body
}

// Rule says what to ask for, and how to judge the answer.
type Rule struct {
	// Worker selects a single worker's /health over a fleet's /health/fleet.
	Worker bool
	// Cap raises the most free workers that a fleet may report, if it is above 16.
	// A negative one follows the fleet's own size.
	Cap int
}

func (r Rule) path() string {
	if r.Worker {
		return "/health"
	}
	return "/health/fleet"
}

// Judge judges a health response.
func (r Rule) Judge(status int, body []byte) Verdict {
	if status == http.StatusTooManyRequests {
		return Verdict{Reason: "full", Full: true}
	}
	if status < 200 || status > 299 {
		return Verdict{Reason: fmt.Sprintf("%s answered %d %s", r.path(), status, http.StatusText(status))}
	}
	fields, err := parseObject(body)
	if err != nil {
		return Verdict{Reason: err.Error(), Unreadable: true}
	}
	if err := fields.status(); err != nil {
		return Verdict{Reason: err.Error()}
	}
	if r.Worker {
		return judgeWorker(fields)
	}
	return r.judgeFleet(fields)
}

func (r Rule) judgeFleet(fields object) Verdict {
	available, err := fields.count("fleet_available")
	if err != nil {
		return Verdict{Reason: err.Error(), Unreadable: true}
	}
	calls, callsErr := fields.count("fleet_calls")
	size, sizeErr := fields.count("fleet_max")
	report := &Report{Calls: calls, Max: size, Available: available}
	if workers := fields["workers"]; bytes.HasPrefix(workers, []byte("[")) {
		report.Workers = workers
	}
	report.Complete = callsErr == nil && sizeErr == nil && available <= size &&
		report.Workers != nil && fields["status"] != nil

	bound, remedy := max(minBound, r.Cap), "raise CALLGATE_MAXCONN or set it to auto"
	if r.Cap < 0 {
		bound, remedy = max(minBound, size), "fleet_max must be at least as high"
	}
	switch {
	case available == 0:
		return Verdict{Reason: "full", Full: true, Report: report}
	case available > bound:
		return Verdict{Reason: fmt.Sprintf("fleet_available is %d, above %d: %s", available, bound, remedy), Report: report}
	default:
		return Verdict{Pass: true, Report: report}
	}
}

// judgeWorker passes a busy worker too: it then ranks lower, and is
// ejected only if it stops answering.
func judgeWorker(fields object) Verdict {
	calls, callsErr := fields.count("worker_calls")
	size, sizeErr := fields.count("worker_max")
	if err := cmp.Or(callsErr, sizeErr); err != nil {
		return Verdict{Reason: err.Error(), Unreadable: true}
	}
	pid, _ := strconv.Atoi(fields.text("worker_pid"))
	report := &Report{Calls: calls, Max: 1, PID: pid}
	if calls == 0 && size > 0 {
		report.Available = 1
	}
	return Verdict{Pass: true, Report: report}
}
