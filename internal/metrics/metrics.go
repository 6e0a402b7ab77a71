// Package metrics holds the counters that are bumped as things happen. What can
// be read off a snapshot is collected by package admin instead.
package metrics

import (
	"cmp"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"
)

// Cause is why an attempt on one fleet came to nothing.
type Cause string

// The causes.
const (
	ConnectFailed  Cause = "connect"
	NoResponse     Cause = "no_response"
	TimedOut       Cause = "timeout"
	Answered429    Cause = "429"
	AnsweredStatus Cause = "status" // one that is listed as worth a retry
	Hedged         Cause = "hedge"  // it was slow, and is still being waited for
)

// Causes lists them all.
var Causes = []Cause{ConnectFailed, NoResponse, TimedOut, Answered429, AnsweredStatus, Hedged}

// Drop is why a connection was closed before it made a request.
type Drop string

// The drops.
const (
	TooSlow        Drop = "too_slow"
	TooMany        Drop = "too_many"
	Overloaded     Drop = "overloaded"
	BadProxyHeader Drop = "bad_proxy_header"
)

// Metrics is one process's registry and counters.
type Metrics struct {
	Registry *prometheus.Registry
	History  History

	QueueWait  prometheus.Histogram
	SetUp      prometheus.Histogram
	CallLength prometheus.Histogram
	ProbeTime  prometheus.Histogram

	HandshakeFailures   prometheus.Counter
	CertificateFailures prometheus.Counter
	AcceptErrors        prometheus.Counter
	Disagreements       prometheus.Counter

	// Routes has the label of each route of WebSocket calls.
	Routes []string

	calls    *prometheus.CounterVec
	retries  *prometheus.CounterVec
	rescues  *prometheus.CounterVec
	webhooks *prometheus.CounterVec
	drops    *prometheus.CounterVec
}

// RouteLabel returns the label of a route such as /media-stream.
func RouteLabel(route string) string { return cmp.Or(strings.TrimPrefix(route, "/"), "/") }

// New returns the metrics, with each of its own label values at zero. With no routes
// given, they are /ws and /exotel.
func New(routes ...string) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Namespace: "callgate", Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, buckets ...float64) prometheus.Histogram {
		return factory.NewHistogram(prometheus.HistogramOpts{Namespace: "callgate", Name: name, Help: help, Buckets: buckets})
	}
	quick := []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2, 3, 5, 10, 20}

	m := &Metrics{
		Registry:   registry,
		History:    newHistory(factory),
		QueueWait:  histogram("queue_wait_seconds", "Time that a call waited for a slot.", quick...),
		SetUp:      histogram("call_setup_seconds", "Time from a call's request to its 101.", quick...),
		CallLength: histogram("call_duration_seconds", "Length of calls that have ended.", 1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 14400),
		ProbeTime:  histogram("probe_duration_seconds", "Time that health probes took.", quick...),

		HandshakeFailures:   counters("tls_handshake_failures_total", "TLS handshakes that a client began and that failed.").WithLabelValues(),
		CertificateFailures: counters("certificate_failures_total", "Failures to obtain, renew or load a certificate.").WithLabelValues(),
		AcceptErrors:        counters("accept_errors_total", "Failures to accept a connection, as when descriptors run out.").WithLabelValues(),
		Disagreements:       counters("ledger_disagreements_total", "Calls and picks let through although the shared counts refused them, as those counts showed room.").WithLabelValues(),

		calls:    counters("calls_total", "Calls by route and by how their set-up ended.", "route", "outcome"),
		retries:  counters("retries_total", "Calls tried on another fleet, by what the last one did.", "cause"),
		rescues:  counters("rescues_total", "Searches for a fleet to take over a call whose bot had failed, by how they ended.", "result"),
		webhooks: counters("webhooks_total", "Webhooks by the class of the status that the carrier got.", "class"),
		drops:    counters("dropped_connections_total", "Connections closed before they made a request.", "reason"),
	}
	if len(routes) == 0 {
		routes = []string{"/ws", "/exotel"}
	}
	for _, route := range routes {
		m.Routes = append(m.Routes, RouteLabel(route))
	}
	for _, result := range []RescueResult{Rescued, RescueFailed, RescueAbandoned} {
		m.Rescues(result)
	}
	for _, cause := range Causes {
		m.Retries(cause)
	}
	for status := 200; status <= 500; status += 100 {
		m.Webhooks(status)
	}
	for _, drop := range []Drop{TooSlow, TooMany, Overloaded, BadProxyHeader} {
		m.Drops(drop)
	}
	return m
}

// Calls returns the counter for a route, such as "ws" or "exotel", and an outcome.
func (m *Metrics) Calls(route, outcome string) prometheus.Counter {
	return m.calls.WithLabelValues(route, outcome)
}

// CallsByOutcome returns the counts of [Metrics.Calls], summed over the routes. A reload can add to those.
func (m *Metrics) CallsByOutcome() map[string]int {
	series := make(chan prometheus.Metric)
	go func() {
		m.calls.Collect(series)
		close(series)
	}()
	counts := map[string]int{}
	for one := range series {
		var sample dto.Metric
		_ = one.Write(&sample) // a counter cannot fail to
		for _, label := range sample.GetLabel() {
			if label.GetName() == "outcome" {
				counts[label.GetValue()] += int(sample.GetCounter().GetValue())
			}
		}
	}
	return counts
}

// Retries returns the counter for a cause.
func (m *Metrics) Retries(cause Cause) prometheus.Counter {
	return m.retries.WithLabelValues(string(cause))
}

// Drops returns the counter for a reason.
func (m *Metrics) Drops(reason Drop) prometheus.Counter {
	return m.drops.WithLabelValues(string(reason))
}
