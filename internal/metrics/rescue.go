package metrics

import "github.com/prometheus/client_golang/prometheus"

// RescueResult is how the search for a fleet to take over a call ended.
type RescueResult string

// The results.
const (
	Rescued         RescueResult = "rescued"
	RescueFailed    RescueResult = "failed"    // no fleet took over
	RescueAbandoned RescueResult = "abandoned" // the call ended first
)

// Rescues returns the counter for a result.
func (m *Metrics) Rescues(result RescueResult) prometheus.Counter {
	return m.rescues.WithLabelValues(string(result))
}
