// Package outcome names the ways in which the set-up of a call can end. A try of one
// fleet has an [attempt.Result]; the call as a whole has one [Outcome].
package outcome

import (
	"github.com/prometheus/client_golang/prometheus"

	"callgate/internal/access"
	"callgate/internal/call/attempt"
	"callgate/internal/metrics"
)

// Outcome is how the set-up of a call ended.
type Outcome string

// The outcomes.
const (
	Connected    Outcome = "connected"
	FleetFull    Outcome = "fleet_full"    // the fleet answered 429
	FleetRefused Outcome = "fleet_refused" // with another status
	FleetFailed  Outcome = "fleet_failed"  // no fleet that was tried answered
	NoFleet      Outcome = "no_fleet"
	QueueTimeout Outcome = "queue_timeout"
	QueueFull    Outcome = "queue_full"
	Abandoned    Outcome = "abandoned" // the caller hung up first
	BadRequest   Outcome = "bad_request"
	Denied       Outcome = "denied"       // it met no line of the carriers file
	CarrierFull  Outcome = "carrier_full" // its carrier is at a cap
	HoldTimeout  Outcome = "hold_timeout" // it was held, and no bot became free

	// Held is that of a call which is waiting for one of the others. It is not counted.
	Held Outcome = "held"
)

// All returns every outcome.
func All() []Outcome {
	return []Outcome{
		Connected, FleetFull, FleetRefused, FleetFailed, NoFleet, QueueTimeout, QueueFull, Abandoned, BadRequest, Denied, CarrierFull,
		HoldTimeout,
	}
}

// OfTry returns the outcome of a call that a try has settled.
func OfTry(try *attempt.Try) Outcome {
	switch {
	case try.Result == attempt.Accepted:
		return Connected
	case try.Result == attempt.Full:
		return FleetFull
	case try.Answer == nil, try.InvitesRepeat():
		return FleetFailed
	default:
		return FleetRefused
	}
}

// OfDenial returns the outcome of a call that the carriers file keeps out.
func OfDenial(denial *access.Refusal) Outcome {
	if denial.Cause == access.NoMatch {
		return Denied
	}
	return CarrierFull
}

// Counter returns the count of a route's calls that had this outcome.
func (o Outcome) Counter(m *metrics.Metrics, route string) prometheus.Counter {
	return m.Calls(route, string(o))
}

// StartCounters makes a route's counters show as zero before its first call.
func StartCounters(m *metrics.Metrics, route string, outcomes ...Outcome) {
	for _, o := range outcomes {
		o.Counter(m, route)
	}
}
