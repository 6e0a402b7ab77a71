package history

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"callgate/internal/call/attempt"
	"callgate/internal/call/outcome"
	"callgate/internal/printable"
)

// Explanation is one call in plain words. Its steps and verdict are safe to print.
type Explanation struct {
	Call    Record `json:"call"`
	Live    bool   `json:"live"`
	Steps   []Step `json:"timeline"`
	Verdict string `json:"verdict"`
	// Others are the ids of other calls that have the id that was asked for.
	Others []string `json:"others,omitempty"`
}

// Step is one moment of a call.
type Step struct {
	AtMS int64  `json:"at_ms"` // from the request
	Text string `json:"text"`
	Bad  bool   `json:"bad,omitempty"`
}

// Explain words a record, which is live if it has no ending yet. Neighbours are calls
// of the same fleet at about that time: they show how soon its bots usually speak.
func Explain(r Record, neighbours []Record) Explanation {
	return Explanation{Call: r, Live: r.live(), Steps: timeline(&r), Verdict: printable.String(verdict(&r, neighbours))}
}

// NameIngress adds which ingress carried the call, for a history that several share.
func (e *Explanation) NameIngress() {
	switch name := printable.String(e.Call.Ingress); {
	case name == "":
	case e.Live:
		e.Verdict += " It is on the ingress " + name + "."
	default:
		e.Verdict += " It came to the ingress " + name + "."
	}
}

// OnAnotherIngress says why a live call cannot be hung up here.
func (r *Record) OnAnotherIngress() error {
	return fmt.Errorf("call %s is on another ingress, %s: hang it up there", printable.String(r.ID), printable.String(r.Ingress))
}

// Lines returns the explanation for a terminal, in the local time.
func (e Explanation) Lines() []string {
	var lines []string
	for _, step := range e.Steps {
		at := e.Call.Started.Add(time.Duration(step.AtMS) * time.Millisecond)
		lines = append(lines, at.Local().Format("15:04:05.000")+"  "+step.Text)
	}
	return append(lines, "", e.Verdict)
}

type steps []Step

func (s *steps) add(atMS int64, bad bool, format string, args ...any) {
	*s = append(*s, Step{atMS, printable.String(fmt.Sprintf(format, args...)), bad})
}

func timeline(r *Record) []Step {
	var s steps
	s.add(0, false, "%s called %s", NameCaller(r.Carrier, r.Caller), r.Target())
	if r.HeldMS > 0 {
		s.add(r.SetupMS, true, "no bot was free, so Callgate answered the call and held it")
	} else if r.queuedMS() >= notableWaitMS && len(r.Attempts) > 0 && r.Attempts[0].StartMS >= notableWaitMS {
		s.add(r.Attempts[0].StartMS, true, "a slot became free, after %s in the queue", span(r.Attempts[0].StartMS))
	}
	for i, a := range r.Attempts {
		s.attempt(a, r.Attempts[i+1:])
	}
	s.bot(r)
	slices.SortStableFunc(s, func(a, b Step) int { return cmp.Compare(a.AtMS, b.AtMS) })

	// Rounding must not put the end before what led to it.
	end := max(r.SetupMS+r.EndedAfterMS, s[len(s)-1].AtMS)
	switch last := r.taker(); {
	case r.live():
		s.add(max(end, r.DurationMS), false, "%s", r.LastStep())
	case last.calledForRescue():
		s.add(max(end, last.failedMS()+cmp.Or(last.Search, new(Search)).DurationMS), true, "the call ended, with no fleet to take it over")
	default:
		s.add(end, r.Failed(), "%s", r.LastStep())
	}
	return s
}

func (s *steps) attempt(a Attempt, later Attempts) {
	if a.Hedge {
		s.add(a.StartMS, false, "no answer yet, so %s was asked as well", a.Fleet)
	}
	switch {
	case !a.took():
		s.add(a.answeredMS(), a.Result != attempt.Abandoned, "%s", a.failure())
	case a.Rescue:
		s.add(a.answeredMS(), false, "%s took over the call", a.Fleet)
	default:
		s.add(a.answeredMS(), false, "%s took the call", a.Fleet)
	}
	if a.calledForRescue() {
		s.add(a.failedMS(), true, "%s", a.failure())
	} else if next := slices.IndexFunc(later, func(a Attempt) bool { return a.Rescue }); a.failedLater() && next >= 0 {
		s.add(later[next].StartMS, true, "%s", a.failure()) // older records have no better time
	}
}

// LastStep says how the call ended.
func (r *Record) LastStep() string {
	switch {
	case r.neverServed():
		return r.holdsEnd()
	case r.live():
		return phrase("the call is still going on")
	case r.Outcome == outcome.Abandoned:
		return phrase("the carrier hung up before it had an answer")
	case !r.Connected():
		return phrase("the call was refused with %d: %s", r.Status, r.Reason)
	default:
		return r.ending().step(r.CloseCode)
	}
}

// Target returns the path that was called, as far as it is kept.
func (r *Record) Target() string { return cmp.Or(r.Path, "/"+strings.Trim(r.Route+"/"+r.Bot, "/")) }

// failure says why the call did not stay with the fleet.
func (a Attempt) failure() string {
	switch {
	case a.Result == attempt.Dropped:
		return a.Fleet + " " + a.Reason
	case a.Result == attempt.Silent:
		return phrase("%s accepted, but %s", a.Fleet, a.Reason)
	case a.Result == attempt.NotSent:
		return phrase("%s could not be reached: %s", a.Fleet, a.Reason)
	case a.Result == attempt.Abandoned, a.Result == attempt.Outrun:
		return phrase("%s had not answered when %s", a.Fleet, a.Reason)
	case a.Status != 0 && a.Status != http.StatusSwitchingProtocols:
		return phrase("%s answered %d", a.Fleet, a.Status)
	default:
		return phrase("%s gave no usable answer: %s", a.Fleet, a.Reason)
	}
}

// span words a length of time.
func span(ms int64) string {
	switch {
	case ms < 100:
		return fmt.Sprintf("%d ms", ms)
	case ms < 60_000:
		return fmt.Sprintf("%.1f s", float64(ms)/1000)
	default:
		return fmt.Sprintf("%d min %d s", ms/60_000, ms/1000%60)
	}
}

// NameCaller returns a caller's address, with its carrier's name if it has one.
func NameCaller(carrier, address string) string {
	if carrier == "" {
		return address
	}
	return carrier + " (" + address + ")"
}
