package check

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/adminapi/api"
	"callgate/internal/cli/remote"
	"callgate/internal/config"
	"callgate/internal/printable"
	"callgate/internal/textfile"
)

// maxBody is the most that a probe reads.
const maxBody = 1 << 20

// capturedHead matches what curl -i puts before a body.
var capturedHead = regexp.MustCompile(`(?s)^HTTP/[0-9.]+ ([0-9]{3}).*?\r?\n\r?\n`)

// Judgement is what would be done about one health response, and why.
type Judgement struct {
	Pass   bool        `json:"pass"`
	Full   bool        `json:"full"`
	Would  string      `json:"would"`
	Why    string      `json:"why"`
	Report *api.Report `json:"report"`
}

func judge(verdict healthcheck.Verdict, limit int, state balancer.State) Judgement {
	j := Judgement{Pass: verdict.Pass, Full: verdict.Full, Would: "be ejected", Why: verdict.Reason}
	if report := verdict.Report; report != nil {
		j.Report = &api.Report{Calls: report.Calls, Max: report.Max, Available: report.Available}
	}
	switch {
	case verdict.Full:
		j.Why = "it is full, and gets calls again once a worker is free"
	case verdict.CapIsCapacity():
		j.Would, j.Why = "take calls", fmt.Sprint("it answers, and its cap of ", limit, " is taken for its capacity")
	case verdict.Pass:
		j.Would, j.Why = "take calls", "it is healthy, with "+printable.Count(j.Report.Available, "worker")+" free"
		if limit == balancer.AutoCap {
			j.Why += " and a cap that follows its size"
		} else {
			j.Why += fmt.Sprint(" and a cap of ", limit)
		}
	}
	if state != balancer.Ready {
		j.Would, j.Why = "get no calls", fmt.Sprintf("its state is %s; apart from that, %s", state, j.Why)
	}
	return j
}

// Body judges a captured health body as a fleet's under the given settings.
// It returns an error if the body would not pass.
func Body(captured io.Reader, settings *config.Settings, p remote.Printer) error {
	body, err := io.ReadAll(io.LimitReader(captured, maxBody+1))
	if err != nil {
		return err
	}
	if len(body) > maxBody {
		return errors.New("the body is larger than 1 MiB, so the fleet would be ejected")
	}
	// Shells and editors recode what they save. What is JSON already is left as it is,
	// as straightening the quotes inside a string would break it.
	if !json.Valid(bytes.TrimPrefix(body, []byte("\ufeff"))) {
		if text, err := textfile.Decode(body); err == nil && !capturedHead.Match(body) {
			body = []byte(text)
		}
	}
	status := http.StatusOK
	if head := capturedHead.FindSubmatch(body); head != nil {
		status, _ = strconv.Atoi(string(head[1])) // three digits
		body = body[len(head[0]):]
	}

	limit := settings.MaxConn
	if limit == config.Auto {
		limit = balancer.AutoCap
	}
	verdict := healthcheck.Rule{Cap: limit, Path: settings.CheckPath, Expect: healthcheck.Expect(settings.CheckExpect)}.Judge(status, body)
	j := judge(verdict, limit, balancer.Ready)
	p.Linef("The fleet would %s: %s", j.Would, j.Why)
	if verdict.Pass && verdict.Report != nil && !verdict.Report.Complete {
		p.Linef("It would get no outbound calls: those need status, workers, fleet_calls, and a fleet_max of at least fleet_available")
	}
	if err := remote.Data(p, j); err != nil || j.Pass {
		return err
	}
	return errors.New("the body does not pass")
}
