package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

// Webhooks returns the counter for the class of a status. One that HTTP does not have counts as 5xx.
func (m *Metrics) Webhooks(status int) prometheus.Counter {
	return m.webhooks.WithLabelValues(strconv.Itoa(min(status/100, 5)) + "xx")
}
