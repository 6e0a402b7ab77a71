package haproxy

import (
	"fmt"
	"strings"

	"callgate/healthcheck"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/printable"
)

// serverStatus folds health and state into HAProxy's one word. As there, DOWN
// hides DRAIN, and a fraction shows a fleet on its way down or up.
func serverStatus(f adminapi.Fleet) string {
	word, left, needed := "UP", f.Detail.Spec.Fall-f.Detail.Health.Streak, f.Detail.Spec.Fall
	switch {
	case f.Condition() == api.InMaint:
		return "MAINT"
	case f.Health == api.Down:
		word, left, needed = "DOWN", f.Detail.Health.Streak, f.Detail.Spec.Rise
	case f.Condition() == api.IsDrained:
		word = "DRAIN"
	}
	if f.Detail.Health.Streak == 0 {
		return word
	}
	return fmt.Sprintf("%s %d/%d", word, left, needed)
}

// checkHealth is HAProxy's counter: from 0 when down to rise+fall-1 when up.
func checkHealth(f adminapi.Fleet) int {
	switch {
	case f.Condition() == api.InMaint:
		return 0
	case f.Health == api.Up:
		return f.Detail.Spec.Rise + f.Detail.Spec.Fall - 1 - f.Detail.Health.Streak
	default:
		return f.Detail.Health.Streak
	}
}

// checkStatus is HAProxy's name and number for the result of a probe.
type checkStatus struct {
	name   string
	number int
}

// lastCheck goes by the wording of the reason, which is all that a verdict keeps of
// a failure to connect. The reason itself is in the last_chk column.
func lastCheck(health healthcheck.Status) checkStatus {
	last := health.Last
	switch {
	case health.ProbedAt.IsZero():
		return checkStatus{"INI", 1}
	case last.Pass:
		return checkStatus{"L7OK", 15}
	case last.Report != nil, last.Unreadable, strings.HasPrefix(last.Reason, "status is"):
		return checkStatus{"L7RSP", 13}
	case last.Full, strings.HasPrefix(last.Reason, "/"):
		return checkStatus{"L7STS", 17}
	case strings.HasPrefix(last.Reason, "TLS"):
		return checkStatus{"L6RSP", 11}
	case strings.HasPrefix(last.Reason, "no answer"):
		return checkStatus{"L7TOUT", 12}
	case strings.HasSuffix(last.Reason, "timed out"):
		return checkStatus{"L4TOUT", 7}
	default:
		return checkStatus{"L4CON", 8}
	}
}

// lastCheckText is the last_chk column. Scripts act on the status column, so this
// is the only one that shows a fleet that fails its calls.
func lastCheckText(f adminapi.Fleet) string {
	notes := f.Notes()
	if probe := f.Detail.Health.Last.Reason; probe != "" {
		notes = append([]string{probe}, notes...)
	}
	return strings.Join(notes, "; ")
}

// csvCell replaces what CSV would have to quote, since awk and cut know no quoting,
// and drops what would make a spreadsheet take the cell for a formula.
func csvCell(text string) string {
	return strings.Map(func(r rune) rune {
		switch r {
		case ',':
			return ';'
		case '"':
			return '\''
		}
		return r
	}, strings.TrimLeft(printable.String(text), "=+-@ "))
}
