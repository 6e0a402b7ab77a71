package adminapi

import (
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"callgate/internal/call/outcome"
	"callgate/internal/metrics"
)

// Load sums the fleets.
type Load struct {
	Calls    int `json:"calls"`
	Old      int `json:"old"`
	Remote   int `json:"remote"`
	Reserved int `json:"reserved"`
	Free     int `json:"free"` // calls that could be placed now, on fleets that are not failing
	Cap      int `json:"cap"`
	Total    int `json:"-"`
	Fleets   int `json:"-"`
}

// SumLoad counts the calls of removed fleets, but not their caps.
func SumLoad(fleets []Fleet) Load {
	var sum Load
	for _, f := range fleets {
		sum.Calls += f.Calls
		sum.Old += f.InOldProcesses
		sum.Remote += f.ViaOtherIngresses
		sum.Reserved += f.Reserved
		if f.Failing == nil {
			sum.Free += f.FreeSlots()
		}
		sum.Total += int(f.Detail.Total)
		if !f.Detail.Removed {
			sum.Cap += f.Cap
			sum.Fleets++
		}
	}
	return sum
}

// Load sums all the fleets.
func (s *Source) Load() Load { return SumLoad(s.AllFleets()) }

// Outcomes says how the set-up of each call since the start has ended.
type Outcomes struct {
	Connected int
	Full      int // the fleet answered 429
	Relayed   int // the fleet answered with another status
	Unserved  int // we answered 5xx, or held it in vain
	Malformed int
	Denied    int // by the carriers file
	Abandoned int
}

// Total is the number of calls that were asked for.
func (c Outcomes) Total() int {
	return c.Connected + c.Full + c.Relayed + c.Unserved + c.Malformed + c.Denied + c.Abandoned
}

// Outcomes reads the counts off the metrics.
func (s *Source) Outcomes() Outcomes {
	counts := s.Metrics.CallsByOutcome()
	count := func(outcomes ...outcome.Outcome) (sum int) {
		for _, o := range outcomes {
			sum += counts[string(o)]
		}
		return sum
	}
	return Outcomes{
		Connected: count(outcome.Connected), Full: count(outcome.FleetFull), Relayed: count(outcome.FleetRefused),
		Unserved:  count(outcome.FleetFailed, outcome.NoFleet, outcome.QueueTimeout, outcome.QueueFull, outcome.HoldTimeout),
		Malformed: count(outcome.BadRequest), Denied: count(outcome.Denied, outcome.CarrierFull), Abandoned: count(outcome.Abandoned),
	}
}

// Retries returns how often a call has gone on to another fleet.
func (s *Source) Retries() (sum int) {
	for _, cause := range metrics.Causes {
		sum += counted(s.Metrics.Retries(cause))
	}
	return sum
}

func counted(counter prometheus.Counter) int {
	var m dto.Metric
	_ = counter.Write(&m) // a counter cannot fail to
	return int(m.GetCounter().GetValue())
}
