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
