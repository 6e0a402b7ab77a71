package daemon

import (
	"callgate/internal/access"
	"callgate/internal/membership/pools"
)

// readCarriers makes the gate, and says once if it keeps nobody out.
func (d *Daemon) readCarriers() (err error) {
	s := d.Settings
	d.Access, err = access.NewGate(access.Config{
		Read: s.ReadCarriers, Report: s.ReportsAccess(), NoPools: d.role.Workers, TrustedProxies: s.TrustedProxies,
		Log: d.Log.Calls, ShownPath: s.ShownPath,
		NoWebhooks: func() bool { return !d.role.Policy.PassPlain && !d.Roster.Pools().HasWebhooks() },
	})
	if err != nil {
		return err
	}
	d.warnOfCarriers(d.firstPools)
	if warning := s.AccessWarning(); warning != "" {
		d.Log.Logger.Warn(warning)
	}
	return d.Metrics.Registry.Register(d.Access)
}

func (d *Daemon) reloadCarriers() {
	if !d.Settings.HasCarriers() {
		return
	}
	if err := d.Access.Reload(); err != nil {
		d.Log.Logger.Error("reload failed; the carriers stay as they were", "error", err)
		return
	}
	d.Log.Logger.Info("carriers read again", "carriers", len(d.Access.Names()))
}

func (d *Daemon) warnOfCarriers(table *pools.Table) {
	for _, warning := range d.Access.Warnings(d.role.Served(table)) {
		d.Log.Logger.Warn(warning)
	}
}
