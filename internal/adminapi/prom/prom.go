// Package prom serves the metrics to Prometheus.
package prom

import (
	"net/http"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"callgate/balancer"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/buildinfo"
	"callgate/internal/printable"
	"callgate/internal/wire/httpwire"
)

// Routes registers the metrics that are read at each scrape, and returns /metrics. Call it once.
func Routes(source *adminapi.Source) []httpwire.Route {
	source.Metrics.Registry.MustRegister(collector{source})
	handler := promhttp.HandlerFor(source.Metrics.Registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
	return []httpwire.Route{{Method: "GET", Path: "/metrics", Handle: func(w http.ResponseWriter, r *http.Request) error {
		handler.ServeHTTP(w, r)
		return nil
	}}}
}

// collector reads its metrics off snapshots at each scrape, so a removed fleet
// leaves no series behind.
type collector struct{ *adminapi.Source }

// Describe describes nothing, as the series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.collectProcess(out)
	fleets := c.Fleets()
	collectFleets(out, fleets)
	collectPools(out, c.Pools(append(fleets, c.RemovedFleets()...)))
}

func collectPools(out scrape, pools api.Pools) {
	gauge := func(name, help string) func(int, ...string) { return out.gauge("pool_"+name, help, "pool") }
	var (
		calls      = gauge("calls", "All calls that count against the caps of the pool's fleets.")
		waiting    = gauge("waiting", "Waiting and held calls that the pool could take.")
		free       = gauge("free_slots", "Calls that the pool could take now, on fleets that are not failing.")
		demand     = gauge("demand", "This ingress's calls and reservations on the pool's fleets, and the calls that wait for it.")
		allFailing = gauge("all_failing", "Whether every fleet to which the pool's calls may go is failing.")
		total      = out.counter("pool_calls_total", "Calls that the pool's fleets accepted.", "pool")
	)
	for _, p := range pools {
		calls(p.Calls, p.Name)
		waiting(p.Waiting, p.Name)
		free(p.FreeSlots, p.Name)
		demand(p.Demand, p.Name)
		allFailing(oneIf(p.AllFailing), p.Name)
		total(p.CallsTotal, p.Name)
	}
}

func (c collector) collectProcess(out scrape) {
	out.gauge("build_info", "The version that is running.", "version", "goversion")(1, buildinfo.Version(), runtime.Version())
	out.gauge("ready", "Whether /readyz passes.")(oneIf(c.TakesCalls() && !c.Process.Stopping()))
	out.gauge("stopping", "Whether the process exits once its calls have ended.")(oneIf(c.Process.Stopping()))
	out.gauge("queue_length", "Calls waiting for a slot.")(c.Pool.Waiting())
	out.gauge("held_calls", "Calls that are on hold.")(c.Held())
	out.gauge("old_processes", "Processes that an upgrade replaced and that are finishing their calls.")(len(c.Process.Elders()))
	out.counter("log_lines_dropped_total", "Log lines lost because the output stalled or failed.")(c.Log.Dropped())

	fromCarriers, toCarriers := c.Process.Bytes()
	relayed := out.counter("relayed_bytes_total", "Bytes relayed from carriers (in) and to them (out).", "direction")
	relayed(uint64(fromCarriers), "in")
	relayed(uint64(toCarriers), "out")

	expiry := out.gauge("certificate_expiry_timestamp_seconds", "When a certificate in use expires.", "name")
	for name, when := range c.Process.Certificates() {
		expiry(int(when.Unix()), name)
	}
	lifetime := out.gauge("certificate_lifetime_seconds", "The whole life of that certificate.", "name")
	missing := out.gauge("certificate_missing", "Whether a name has no certificate.", "name")
	for _, state := range c.Certificates.States() {
		missing(oneIf(state.Missing()), state.Name)
		if !state.Missing() {
			lifetime(int(state.NotAfter.Sub(state.NotBefore).Seconds()), state.Name)
		}
	}
	if configured, trouble := c.Process.Redis(); configured {
		out.gauge("redis_up", "Whether Redis is in use; at 0 this ingress goes by its own counts.")(oneIf(trouble == nil))
	}
}

func collectFleets(out scrape, fleets []adminapi.Fleet) {
	gauge := func(name, help string) func(int, ...string) { return out.gauge("fleet_"+name, help, "fleet") }
	counter := func(name, help string) func(uint64, ...string) { return out.counter("fleet_"+name, help, "fleet") }
	var (
		up         = gauge("up", "Whether the fleet passes its probes; a full one does not.")
		full       = gauge("full", "Whether the fleet is down only for want of a free worker.")
		unreadable = gauge("health_unreadable", "Whether the last probe got a body that makes no sense.")
		state      = out.gauge("fleet_state", "What the operator wants of the fleet.", "fleet", "state")
		pool       = out.gauge("fleet_pool", "Always 1, for the pool that the fleet is in.", "fleet", "pool")

		failing       = gauge("failing", "Whether the fleet fails its calls, whatever its probes say.")
		failingReason = out.gauge("fleet_failing_reason", "The same as callgate_fleet_failing, with how the fleet failed last.", "fleet", "reason")

		calls    = gauge("calls", "All calls that count against the fleet's cap.")
		old      = gauge("calls_in_old_processes", "Of the fleet's calls, those in processes that an upgrade replaced.")
		remote   = gauge("calls_via_other_ingresses", "Of the fleet's calls, those through other ingresses.")
		limit    = gauge("cap", "The most calls that the fleet is given.")
		reserved = gauge("reservations", "Workers reserved for outbound calls.")
		free     = gauge("free_slots", "Calls that the fleet could take now; 0 unless it is up and ready.")

		capacity  = gauge("reported_capacity", "The fleet_max of the last probe; 0 if that got no report.")
		available = gauge("reported_available", "The fleet_available of the last probe; 0 if that got no report.")

		refusals      = counter("429_total", "Calls that the fleet answered with 429.")
		failures      = counter("failures_total", "Calls that the fleet did not answer.")
		probeFailures = counter("probe_failures_total", "Probes that the fleet did not pass.")
		ejections     = counter("ejections_total", "Times that the fleet went from up to down.")
	)
	for _, f := range fleets {
		up(oneIf(f.Health == api.Up), f.Name)
		pool(1, f.Name, f.Pool)
		full(oneIf(f.EjectedAsFull()), f.Name)
		unreadable(oneIf(f.Detail.Health.Last.Unreadable), f.Name)
		for _, s := range []balancer.State{balancer.Ready, balancer.Drain, balancer.Maint} {
			state(oneIf(f.State == string(s)), f.Name, string(s))
		}

		failing(oneIf(f.Failing != nil), f.Name)
		failingReason(oneIf(f.Failing != nil), f.Name, printable.String(f.Detail.Failing.Reason))

		calls(f.Calls, f.Name)
		old(f.InOldProcesses, f.Name)
		remote(f.ViaOtherIngresses, f.Name)
		limit(f.Cap, f.Name)
		reserved(f.Reserved, f.Name)
		free(f.FreeSlots(), f.Name)

		var workers, idle int
		if report := f.Detail.Capacity(); report != nil {
			workers, idle = report.Max, report.Available
		}
		capacity(workers, f.Name)
		available(idle, f.Name)

		refusals(f.Detail.Counts.Refusals, f.Name)
		failures(f.Detail.Counts.Failures, f.Name)
		probeFailures(f.Detail.Counts.ProbeFailures, f.Name)
		ejections(f.Detail.Counts.Ejections, f.Name)
	}
}

// scrape is where one collection goes. Its methods each declare a metric, and
// return the function that adds a series to it.
type scrape chan<- prometheus.Metric

func (s scrape) gauge(name, help string, labels ...string) func(int, ...string) {
	return declareMetric[int](s, prometheus.GaugeValue, name, help, labels)
}

func (s scrape) counter(name, help string, labels ...string) func(uint64, ...string) {
	return declareMetric[uint64](s, prometheus.CounterValue, name, help, labels)
}

func declareMetric[T int | uint64](s scrape, kind prometheus.ValueType, name, help string, labels []string) func(T, ...string) {
	desc := prometheus.NewDesc("callgate_"+name, help, labels, nil)
	return func(value T, labels ...string) {
		metric, err := prometheus.NewConstMetric(desc, kind, float64(value), labels...)
		if err != nil { // a certificate's name that is not UTF-8
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		s <- metric
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
