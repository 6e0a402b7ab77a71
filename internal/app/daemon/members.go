package daemon

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"callgate/internal/call/outcome"
	"callgate/internal/fleet"
	"callgate/internal/membership/discovery"
	"callgate/internal/membership/pools"
	"callgate/internal/metrics"
)

// findMembers reads the list for the first time. The roster gets its fleets later,
// together with any that only a predecessor knows of.
func (d *Daemon) findMembers() error {
	d.finder = discovery.New(d.Settings.DNSServer, d.Settings.DNSHold, d.Log.Logger)
	d.Metrics.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "callgate_dns_lookups_failing", Help: "Entries of the fleets list whose last lookup in DNS failed or was refused.",
	}, func() float64 { return float64(len(d.finder.Problems())) }))
	return d.loadMembers(func(_ []fleet.Spec, table *pools.Table) error {
		d.firstPools = table
		return nil
	})
}

// loadMembers reads the list of fleets or workers afresh, looks up those that are
// found in DNS, and gives them all to apply.
func (d *Daemon) loadMembers(apply func([]fleet.Spec, *pools.Table) error) error {
	list, err := d.role.Members(d.Settings)
	for _, warning := range list.Warnings {
		d.Log.Logger.Warn(warning)
	}
	if err != nil {
		return err
	}
	return d.finder.Load(context.Background(), list.Fleets, func(specs []fleet.Spec) error {
		d.startCounters(list.Pools)
		return apply(specs, list.Pools)
	})
}

// startCounters shows the calls of the routes that pools add as zero before the first.
func (d *Daemon) startCounters(table *pools.Table) {
	for _, route := range table.OwnRoutes() {
		outcome.StartCounters(d.Metrics, metrics.RouteLabel(route), outcome.All()...)
	}
}
