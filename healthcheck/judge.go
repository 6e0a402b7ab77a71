package healthcheck

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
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

	// Remedy names a setting that could mend the failure, if every fleet fails. Only a
	// probe fills it in.
	Remedy string `json:"Remedy,omitempty"`
}

// CapIsCapacity reports whether the fleet passed without having to count its workers.
func (v Verdict) CapIsCapacity() bool { return v.Pass && v.Report == nil }

// Expect is what passes a probe.
type Expect string

// With any but ExpectCapacity, a fleet gives no report, and its cap is its capacity.
const (
	ExpectCapacity Expect = "capacity" // a report of free workers; the empty value means this too
	ExpectStatus   Expect = "status"   // any 2xx or 3xx
	ExpectConnect  Expect = "connect"  // a connection, with its TLS handshake if it has one
)

// Rule says what to ask for, and how to judge the answer.
type Rule struct {
	// Worker selects a single worker's /health over a fleet's /health/fleet.
	Worker bool
	// Cap raises the most free workers that a fleet may report, if it is above 16.
	// A negative one follows the fleet's own size.
	Cap int

	// Path, if set, is asked for in place of the usual one.
	Path   string
	Expect Expect
	// Headers has a "Name: value" on each line. They replace the usual ones of the
	// same names, and are not checked here.
	Headers string
}

func (r Rule) path() string {
	switch {
	case r.Path != "":
		return r.Path
	case r.Worker:
		return "/health"
	default:
		return "/health/fleet"
	}
}

// request returns the whole of a probe.
func (r Rule) request(authority string) []byte {
	lines := []string{"Host: " + authority, "User-Agent: callgate", "Accept: application/json"}
	if r.Expect == ExpectStatus {
		lines[2] = "Accept: */*"
	}
	if r.Headers != "" {
		given := "\n" + strings.ToLower(r.Headers)
		lines = slices.DeleteFunc(lines, func(line string) bool {
			name, _, _ := strings.Cut(strings.ToLower(line), ":")
			return strings.Contains(given, "\n"+name+":")
		})
		lines = append(lines, strings.Split(r.Headers, "\n")...)
	}
	return []byte("GET " + r.path() + " HTTP/1.1\r\n" + strings.Join(lines, "\r\n") + "\r\n\r\n")
}

// Judge judges a health response.
func (r Rule) Judge(status int, body []byte) Verdict {
	statusSuffices := r.Expect == ExpectStatus && status >= 200 && status <= 399
	if r.Expect == ExpectConnect || statusSuffices {
		return Verdict{Pass: true}
	}
	if status == http.StatusTooManyRequests {
		return Verdict{Reason: "full", Full: true}
	}
	if status < 200 || status > 299 {
		path, _, _ := strings.Cut(r.path(), "?") // a query may hold a secret
		return Verdict{Reason: fmt.Sprintf("%s answered %d %s", path, status, http.StatusText(status))}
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
