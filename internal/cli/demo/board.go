package demo

import (
	"callgate/balancer"
	"callgate/internal/adminapi/api"
	"callgate/internal/membership/roster"
	"callgate/internal/printable"
)

// row is one fleet on the board.
type row struct {
	name                  string
	calls, bypassed, free int
	condition             string
	tone                  style
}

// board returns the ingress's view of each fleet, with the calls that only the fleet knows of.
func (r *rig) board() []row {
	var rows []row
	for _, fleet := range r.ingress.Roster.Fleets() {
		simulated := r.fleets[fleet.Name]
		if simulated == nil { // added by hand
			continue
		}
		next := row{name: fleet.Name, calls: fleet.Calls, bypassed: simulated.Counters().Occupied}
		if fleet.Health.Up || fleet.Health.Full {
			next.free = max(workers-next.calls-next.bypassed, 0)
		}
		next.condition, next.tone = condition(fleet)
		rows = append(rows, next)
	}
	return rows
}

func condition(fleet roster.Fleet) (string, style) {
	switch reason := printable.String(fleet.Health.Reason); {
	case !fleet.Health.Up:
		return "ejected: " + reason, red
	case fleet.State != balancer.Ready:
		return string(fleet.State), yellow
	case !fleet.Failing.IsZero():
		return api.FailingNote(printable.String(fleet.Failing.Reason)), red
	case reason != "":
		return "up, but: " + reason, yellow
	default:
		return "up", green
	}
}
