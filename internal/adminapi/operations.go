package adminapi

import (
	"fmt"

	"callgate/balancer"
	"callgate/internal/adminapi/api"
	"callgate/internal/printable"
)

// Operation is something that an operator does to one fleet. Each is both a route,
// POST /api/v1/fleets/NAME/VERB, and a command, `callgate VERB NAME`.
type Operation struct {
	Verb, Purpose string
	// Synonyms are the words for which the command is suggested.
	Synonyms []string
	// CanWait gives the command --wait, which returns once the fleet has no calls.
	CanWait bool

	// Do runs in the process. by says, for the log, who asked.
	Do func(s *Source, name, by string) error
	// Result words the fleet as Do left it, to follow its name.
	Result func(api.Fleet) string
}

// Operations returns them all.
func Operations() []Operation {
	return []Operation{{
		Verb: "drain", Purpose: "Send a fleet no new calls, and let its live ones finish", CanWait: true,
		Do: setState(balancer.Drain),
		Result: func(f api.Fleet) string {
			return fmt.Sprintf("is draining: it gets no new calls, and has %d", f.Calls)
		},
	}, {
		Verb: "maint", Purpose: "Drain a fleet, and stop probing it", Synonyms: []string{"disable"},
		Do: setState(balancer.Maint),
		Result: func(f api.Fleet) string {
			return "is in maintenance: it gets no new calls or probes, and has " + printable.Count(f.Calls, "call")
		},
	}, {
		Verb: "ready", Purpose: "Put a fleet back in service after drain or maint", Synonyms: []string{"enable", "resume"},
		Do: setState(balancer.Ready), Result: readyResult,
	}}
}

func setState(to balancer.State) func(*Source, string, string) error {
	return func(s *Source, name, by string) error { return s.Roster.SetState(name, to, by) }
}

func readyResult(f api.Fleet) string {
	switch {
	case f.EjectedAsFull():
		return "is ready, and full for now"
	case f.Broken():
		return "is ready, and gets calls once its probes pass; it is down: " + f.Reason
	default:
		return "is ready"
	}
}
