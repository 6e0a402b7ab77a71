package roster

import (
	"maps"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/fleet/statefile"
)

// Entries returns a copy of all that was changed at run time, for other ingresses.
func (r *Roster) Entries() statefile.Entries {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.entries)
}

// Changed signals, to one reader, that [Roster.Entries] has something new.
func (r *Roster) Changed() <-chan struct{} { return r.changed }

// Merge takes in those of another ingress's entries that are later than ours. It
// fails only with [ErrUpgrading], and then takes in none.
func (r *Roster) Merge(theirs statefile.Entries) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.active.Load() {
		return ErrUpgrading
	}
	later := statefile.Entries{}
	for key, entry := range theirs {
		if entry.Stamp <= r.entries[key].Stamp {
			continue
		}
		if err := statefile.Check(key, entry); err != nil {
			r.config.Log.Warn("ignored a shared entry", "key", key, "error", err)
			continue
		}
		if later[key] = entry; !entry.Same(r.entries[key]) {
			r.config.Log.Info("changed at another ingress", "what", key)
		}
	}
	if len(later) > 0 {
		r.impose(later)
	}
	return nil
}

// Memory is what has been learnt of one fleet, for the process that takes over.
type Memory struct {
	Belief balancer.Belief    `json:"Belief"`
	Health healthcheck.Status `json:"Health"`
}

// Memories returns what has been learnt of each fleet, by its endpoint.
func (r *Roster) Memories() map[string]Memory {
	members := r.view.Load().members
	all := make(map[string]Memory, len(members))
	for _, m := range members {
		all[m.spec.Endpoint()] = Memory{Belief: m.fleet.Belief(), Health: m.monitor.Status()}
	}
	return all
}
