package daemon

import "callgate/internal/access"

// readCarriers makes the gate, and says once if it keeps nobody out.
func (d *Daemon) readCarriers() (err error) {
	s := d.Settings
	config := access.Config{Read: s.ReadCarriers, Report: s.ReportsAccess(), Log: d.Log.Calls, ShownPath: s.ShownPath}
	if d.Access, err = access.NewGate(config); err != nil {
		return err
	}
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
