package roster

import "callgate/balancer"

// withRemedy adds to the reason for an ejection the setting that could mend it. It does
// so only while no fleet works: if one does, the fault is not in the settings.
func withRemedy(f Fleet, noneWorks func() bool) Fleet {
	if last := f.Health.Last; !f.Health.Up && last.Remedy != "" && noneWorks() {
		f.Health.Reason += ": " + last.Remedy
	}
	return f
}

// noneWorks reports whether every fleet that is probed has failed its last probe, and
// not just for being full.
func (v *view) noneWorks() bool {
	for _, m := range v.members {
		if m.state == balancer.Maint {
			continue
		}
		if s := m.monitor.Status(); s.ProbedAt.IsZero() || s.Last.Pass || s.Last.Full {
			return false
		}
	}
	return true
}

// reportRemedy logs, once, the setting that could mend a failure of every fleet.
func (r *Roster) reportRemedy() {
	v := r.view.Load()
	if !v.noneWorks() {
		r.remedyLogged = false
		return
	}
	for _, m := range v.members {
		if last := m.monitor.Status().Last; last.Remedy != "" && !r.remedyLogged {
			r.remedyLogged = true
			r.config.Log.Error("every probe fails", "reason", last.Reason+": "+last.Remedy)
		}
	}
}
