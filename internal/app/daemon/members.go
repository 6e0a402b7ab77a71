package daemon

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"callgate/internal/fleet"
	"callgate/internal/membership/discovery"
)

// findMembers reads the list for the first time. The roster gets its fleets later,
// together with any that only a predecessor knows of.
func (d *Daemon) findMembers() error {
	d.finder = discovery.New(d.Settings.DNSServer, d.Settings.DNSHold, d.Log.Logger)
	d.Metrics.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "callgate_dns_lookups_failing", Help: "Entries of the fleets list whose last lookup in DNS failed or was refused.",
	}, func() float64 { return float64(len(d.finder.Problems())) }))
	return d.loadMembers(func([]fleet.Spec) error { return nil })
}

// loadMembers reads the list of fleets or workers afresh, looks up those that are
// found in DNS, and gives them all to apply.
func (d *Daemon) loadMembers(apply func([]fleet.Spec) error) error {
	list, warnings, err := d.role.Members()
	for _, warning := range warnings {
		d.Log.Logger.Warn(warning)
	}
	if err != nil {
		return err
	}
	return d.finder.Load(context.Background(), list, apply)
}
