package admin

import (
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"callgate/balancer"
	"callgate/internal/metrics"
)

// poolLoad sums the fleets.
type poolLoad struct {
	Calls    int `json:"calls"`
	Guests   int `json:"old"`
	Foreign  int `json:"foreign"`
	Reserved int `json:"reserved"`
	Free     int `json:"free"` // calls that could be placed now
	Cap      int `json:"cap"`
	Total    int `json:"-"`
}

func sumLoad(fleets []balancer.Status) poolLoad {
	var sum poolLoad
	for _, f := range fleets {
		sum.Calls += f.Calls
		sum.Guests += f.Guests
		sum.Foreign += f.Foreign
		sum.Reserved += f.Reserved
		sum.Total += int(f.Total)
		if !f.Removed {
			sum.Cap += f.Cap
		}
		if takesCalls(f) {
			sum.Free += max(min(f.Free, f.Cap-f.Calls), 0)
		}
	}
	return sum
}

func takesCalls(f balancer.Status) bool { return f.Up && f.State == balancer.Ready && !f.Removed }

// outcomeCounts says how the set-up of each call since the start has ended.
type outcomeCounts struct {
	connected int
	full      int // the fleet answered 429
	relayed   int // the fleet answered with another status
	unserved  int // we answered 5xx
	malformed int
	abandoned int
}

func (c outcomeCounts) total() int {
	return c.connected + c.full + c.relayed + c.unserved + c.malformed + c.abandoned
}

func (a *Admin) countOutcomes() outcomeCounts {
	count := func(outcomes ...metrics.Outcome) (sum int) {
		for _, outcome := range outcomes {
			sum += counted(a.Metrics.Calls("ws", outcome)) + counted(a.Metrics.Calls("exotel", outcome))
		}
		return sum
	}
	return outcomeCounts{
		connected: count(metrics.Connected), full: count(metrics.FleetFull), relayed: count(metrics.FleetRefused),
		unserved:  count(metrics.FleetFailed, metrics.NoFleet, metrics.QueueTimeout, metrics.QueueFull),
		malformed: count(metrics.BadRequest), abandoned: count(metrics.Abandoned),
	}
}

func (a *Admin) countRetries() (sum int) {
	for _, cause := range []metrics.Cause{metrics.ConnectFailed, metrics.NoResponse, metrics.TimedOut, metrics.Answered429} {
		sum += counted(a.Metrics.Retries(cause))
	}
	return sum
}

func counted(counter prometheus.Counter) int {
	var m dto.Metric
	_ = counter.Write(&m) // a counter cannot fail to
	return int(m.GetCounter().GetValue())
}
