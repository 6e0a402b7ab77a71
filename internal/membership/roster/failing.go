package roster

import "callgate/balancer"

// noun is what the log calls a member.
func (r *Roster) noun() string {
	if r.config.Workers {
		return "worker"
	}
	return "fleet"
}

func (r *Roster) logFailing(status balancer.Status) {
	if noun := r.noun(); status.Failing.IsZero() {
		r.config.Log.Info(noun+" is no longer failing calls", noun, status.Name)
	} else {
		r.config.Log.Warn(noun+" is failing calls", noun, status.Name, "reason", status.Failing.Reason)
	}
}

func (r *Roster) logOutage(pool string, began bool) {
	log := r.config.Log
	if pool != "" {
		log = log.With("pool", pool)
	}
	if began {
		log.Error("every " + r.noun() + " is failing calls")
	} else {
		log.Info("not every " + r.noun() + " is failing calls now")
	}
}
