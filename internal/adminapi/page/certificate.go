package page

import (
	"time"

	"callgate/internal/printable"
	"callgate/tlsconf"
)

type pageCertificate struct {
	Name        string `json:"name"`
	SecondsLeft int    `json:"secondsLeft"`
	Lifetime    int    `json:"lifetime"` // in seconds
}

type certificateProblem struct {
	Name    string `json:"name"`
	Missing bool   `json:"missing"`
	Why     string `json:"why"`
}

// describeCertificates returns the first certificate to expire, if any, and what is wrong.
func describeCertificates(states []tlsconf.State) (first *pageCertificate, problems []certificateProblem) {
	for _, state := range states {
		name, left := pageText(state.Name), int(time.Until(state.NotAfter).Seconds())
		if state.Trouble != "" {
			problems = append(problems, certificateProblem{name, state.Missing(), printable.String(state.Trouble)})
		}
		if soonest := first == nil || left < first.SecondsLeft; soonest && !state.Missing() {
			first = &pageCertificate{name, left, int(state.NotAfter.Sub(state.NotBefore).Seconds())}
		}
	}
	return first, problems
}
