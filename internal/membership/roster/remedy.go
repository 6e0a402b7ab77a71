package roster

import (
	"callgate/balancer"
	"callgate/internal/fleet"
)

// withRemedy adds to the reason for an ejection the setting that could mend it. It does
// so only while no fleet of its pool works: if one does, the fault is not in the settings.
func (r *Roster) withRemedy(f Fleet, working func() map[string]bool) Fleet {
	if last := f.Health.Last; !f.Health.Up && last.Remedy != "" && !working()[f.Spec.Pool] {
		f.Health.Reason += ": " + r.Remedy(f.Spec.Pool, last.Remedy)
	}
	return f
}

// Remedy words a probe's remedy for a fleet of the pool.
func (r *Roster) Remedy(pool, remedy string) string {
	if p := r.Pools().Named(pool); p != nil {
		return p.Reword(remedy)
	}
	return remedy
}

// workingPools returns those with a fleet that is probed, and has not failed its last
// probe for more than being full.
func (v *view) workingPools() map[string]bool {
	working := map[string]bool{}
	for _, m := range v.members {
		if m.state == balancer.Maint || working[m.spec.Pool] {
			continue
		}
		s := m.monitor.Status()
		working[m.spec.Pool] = s.ProbedAt.IsZero() || s.Last.Pass || s.Last.Full
	}
	return working
}

// reportRemedy logs, once, the setting that could mend a failure of every fleet of a pool.
func (r *Roster) reportRemedy() {
	v := r.view.Load()
	working, logged := v.workingPools(), map[string]bool{}
	for _, m := range v.members {
		pool := m.spec.Pool
		if works, isProbed := working[pool]; works || !isProbed {
			continue
		}
		logged[pool] = logged[pool] || r.remedyLogged[pool]
		if last := m.monitor.Status().Last; last.Remedy != "" && !logged[pool] {
			logged[pool] = true
			r.config.Log.Error("every probe fails", "pool", fleet.PoolName(pool), "reason", last.Reason+": "+r.Remedy(pool, last.Remedy))
		}
	}
	r.remedyLogged = logged
}
