package access

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"
)

// A refusalLog writes so many lines at once, and then so many a second.
const (
	logBurst = 30
	logRate  = 1
)

// The values of the label mode.
const (
	modeEnforce = "enforce"
	modeReport  = "report"
)

// refusalLog logs refusals at a bounded rate, since anyone can cause one.
type refusalLog struct {
	log     *slog.Logger
	message string
	limit   *rate.Limiter
	skipped atomic.Int64 // since the last line
}

func newRefusalLog(config Config) *refusalLog {
	l := &refusalLog{log: config.Log, message: "caller refused", limit: rate.NewLimiter(logRate, logBurst)}
	if config.Report {
		l.message = "caller would have been refused"
	}
	return l
}

func (l *refusalLog) write(req *request, refusal *Refusal) {
	if !l.limit.Allow() {
		l.skipped.Add(1)
		return
	}
	attrs := []slog.Attr{
		slog.String("caller", req.caller.String()), slog.String("path", req.show(req.path)),
		slog.Int("status", refusal.Status), slog.String("reason", refusal.Reason),
	}
	if refusal.Carrier != "" {
		attrs = append(attrs, slog.String("carrier", refusal.Carrier))
	}
	if skipped := l.skipped.Swap(0); skipped > 0 {
		attrs = append(attrs, slog.Int64("not_logged", skipped))
	}
	l.log.LogAttrs(context.Background(), slog.LevelWarn, l.message, attrs...)
}

func newRefusalCounter() *prometheus.CounterVec {
	counter := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "callgate_access_refusals_total",
		Help: "Callers that the carriers file refused or, in report mode, would have refused.",
	}, []string{"reason", "mode"})
	for _, cause := range []Cause{NoMatch, MaxCalls, MaxCallsPerAddress} {
		counter.WithLabelValues(string(cause), modeEnforce)
		counter.WithLabelValues(string(cause), modeReport)
	}
	return counter
}

// Describe implements [prometheus.Collector]. It describes nothing, as carriers come and go.
func (g *Gate) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector]. A removed carrier shows until its calls end.
func (g *Gate) Collect(out chan<- prometheus.Metric) {
	g.refusals.Collect(out)
	calls := g.Counts.byCarrier()
	for _, name := range g.Names() {
		calls[name] += 0
	}
	desc := prometheus.NewDesc("callgate_carrier_calls",
		"A carrier's calls, waiting ones and those in old processes included.", []string{"carrier"}, nil)
	for name, n := range calls {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(n), name)
	}
}
