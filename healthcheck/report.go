package healthcheck

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// maxCount bounds every number in a report, so that sums of them cannot overflow.
const maxCount = 1_000_000

// Report is the content of a health body. A number that it lacks is zero.
type Report struct {
	Calls     int `json:"Calls"`
	Max       int `json:"Max"`
	Available int `json:"Available"`

	// Workers is a fleet's list of workers as it was sent, or nil.
	Workers json.RawMessage `json:"Workers"`
	// PID is a single worker's process id.
	PID int `json:"PID"`
	// Complete says that every field is present and that they agree, which the
	// registry needs and calls do not.
	Complete bool `json:"Complete"`
}

// Worker is an entry in a fleet's list of workers.
type Worker struct {
	ID          string
	Calls       int
	Max         int
	Unreachable bool
}

// WorkerList reads r.Workers, as far as it makes sense.
func (r *Report) WorkerList() []Worker {
	var entries []object
	_ = json.Unmarshal(r.Workers, &entries) // an odd entry stays empty, and so unreachable
	workers := make([]Worker, len(entries))
	for i, entry := range entries {
		calls, err := entry.count("calls")
		size, _ := entry.count("max")
		workers[i] = Worker{ID: entry.text("id"), Calls: calls, Max: size, Unreachable: err != nil || entry.status() != nil}
	}
	return workers
}

// object is a JSON object. Unlike a struct, it matches keys exactly.
type object map[string]json.RawMessage

func parseObject(body []byte) (object, error) {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	var o object
	err := json.Unmarshal(body, &o)
	switch {
	case err == nil && o != nil:
		return o, nil
	case len(body) == 0:
		return nil, errors.New("the body is not JSON: it is empty")
	case body[0] == '<':
		return nil, errors.New("the body is not JSON: it looks like an HTML page")
	case json.Valid(body):
		return nil, errors.New("the body is not a JSON object")
	default:
		return nil, errors.New("the body is not JSON")
	}
}

// text returns a string field without its quotes, and any other as it was written.
func (o object) text(key string) string {
	raw := o[key]
	var s string
	if len(raw) > 0 && raw[0] == '"' && json.Unmarshal(raw, &s) == nil {
		return s
	}
	return string(raw)
}

// count reads a whole number, however it is spelt: 13, 13.0 or "13".
func (o object) count(key string) (int, error) {
	if o[key] == nil {
		return 0, o.missing(key)
	}
	text := strings.TrimSpace(o.text(key))
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || strings.ContainsAny(text, "xX_") || n != math.Trunc(n) || n < 0 || n > maxCount {
		return 0, fmt.Errorf("%s is %s, not a whole number from 0 to %d", key, excerpt(text), maxCount)
	}
	return int(n), nil
}

// missing names a likely new spelling of key, since a rename is the usual cause.
func (o object) missing(key string) error {
	_, stem, _ := strings.Cut(key, "_")
	likely := ""
	for other := range o {
		resembles := stem != "" && strings.Contains(strings.ToLower(other), stem)
		comesFirst := likely == "" || other < likely
		if resembles && comesFirst {
			likely = other
		}
	}
	if likely == "" {
		return fmt.Errorf("the body has no top-level %s", key)
	}
	return fmt.Errorf("the body has no top-level %s: was it renamed to %s?", key, excerpt(likely))
}

// status fails if there is one and it is not "ok", in any letter case.
func (o object) status() error {
	if status := o.text("status"); o["status"] != nil && !strings.EqualFold(status, "ok") {
		return fmt.Errorf(`status is %s, not "ok"`, excerpt(status))
	}
	return nil
}

// excerpt quotes the start of a fleet's text, safely for any display.
func excerpt(text string) string { return fmt.Sprintf("%.40q", text) }
