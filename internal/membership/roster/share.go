package roster

import (
	"maps"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/fleet"
	"callgate/internal/membership/statefile"
	"callgate/internal/wire/dial"
)

// Entries returns a copy of all that was changed at run time, for other ingresses.
func (r *Roster) Entries() statefile.Entries {
	r.mu.Lock()
	defer r.mu.Unlock()
	shared := maps.Clone(r.entries)
	maps.DeleteFunc(shared, func(_ string, entry statefile.Entry) bool { return entry.Local })
	return shared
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
	later, shared := statefile.Entries{}, map[string]bool{}
	for key, entry := range theirs {
		ours := r.entries[key]
		if entry.Stamp == ours.Stamp {
			continue
		}
		if err := statefile.Check(key, entry); err != nil {
			r.config.Log.Warn("ignored a shared entry", "key", key, "error", err)
			continue
		}
		if entry.Stamp < ours.Stamp {
			r.keepBoth(entry, ours, later)
			continue
		}
		r.keepBoth(ours, entry, later)
		later[key], shared[key] = entry, true
		if !entry.Same(ours) {
			r.config.Log.Info("changed at another ingress", "what", key)
		}
	}
	if len(later) > 0 {
		r.justShared = shared
		r.impose(later)
		r.justShared = nil
	}
	return nil
}

// keepBoth saves a fleet whose name was given to another by an ingress that had not
// heard of it. Every ingress that notices gives it the same new name.
func (r *Roster) keepBoth(older, newer statefile.Entry, changes statefile.Entries) {
	twoFleets := older.Fleet.Name != "" && newer.Fleet.Name != "" && older.Fleet.ID() != newer.Fleet.ID()
	if renewsItself := older.TTL > 0; !twoFleets || renewsItself || !addedUnawareOf(newer, older) {
		return
	}
	older.Fleet.Name = fleet.Distinguish(older.Fleet.Name, string(older.Fleet.ID()))
	if key := fleetKey(older.Fleet.Name); older.Stamp > max(r.entries[key].Stamp, changes[key].Stamp) {
		changes[key] = older
		r.config.Log.Warn("two ingresses added different fleets under one name; the first is renamed",
			"name", newer.Fleet.Name, "fleet", older.Fleet.Name, "url", older.Fleet.URL())
	}
}

// addedUnawareOf reports whether newer took its name at an ingress that had not yet heard
// of older. The stamps then run in this order:
//
//	newer.Replaces  the last that newer's ingress knew of the name
//	older.Added     another ingress gives the name to a fleet
//	newer.Stamp     newer's ingress, cut off, gives it to a different one
//
// Had it heard, Replaces would be older.Added or later. Entries with the same Added are one
// addition, changed since, and the first release does not say what it knew.
func addedUnawareOf(newer, older statefile.Entry) bool {
	return newer.Replaces != 0 && newer.Replaces < older.Added && newer.Added != older.Added
}

// disagreementLog is what has been reported of [balancer.Pool.Disagreements].
type disagreementLog struct {
	counted uint64
	last    time.Time
}

// reportDisagreements counts each, and logs the first after a minute without one.
func (r *Roster) reportDisagreements(now time.Time) {
	total, seen := r.config.Pool.Disagreements(), &r.disagreements
	if total == seen.counted {
		return
	}
	if now.Sub(seen.last) > time.Minute {
		r.config.Log.Warn("the shared counts refuse a call although they show room; going on with this process's own counts")
	}
	r.config.Metrics.Disagreements.Add(float64(total - seen.counted))
	seen.counted, seen.last = total, now
}

// Memory is what has been learnt of one fleet, for the process that takes over.
type Memory struct {
	Belief   balancer.Belief    `json:"Belief"`
	Health   healthcheck.Status `json:"Health"`
	Resolved dial.Resolved      `json:"resolved,omitzero"`
}

// Memories returns what has been learnt of each fleet, by its address.
func (r *Roster) Memories() map[balancer.ID]Memory {
	members := r.view.Load().members
	all := make(map[balancer.ID]Memory, len(members))
	for _, m := range members {
		all[m.id] = Memory{Belief: m.fleet.Belief(), Health: m.monitor.Status(), Resolved: m.dialer.Resolved()}
	}
	return all
}
