package roster

import (
	"maps"
	"time"

	"callgate/balancer"
	"callgate/internal/membership/statefile"
)

// override is a kind of thing that an operator sets on a fleet. The entry under the
// fleet's address is the one in force. The one under its name is a copy.
type override string

const (
	stateOf override = "state/"
	capOf   override = "cap/"
)

func overrides() [2]override { return [...]override{stateOf, capOf} }

func (o override) at(id balancer.ID) string { return string(o) + string(id) }
func (o override) named(name string) string { return string(o) + name }

// set puts into changes what it takes to give m the entry.
func (o override) set(changes statefile.Entries, m *member, entry statefile.Entry) statefile.Entries {
	changes[o.at(m.id)] = entry
	if !m.numbered {
		entry.For = m.id
		changes[o.named(m.spec.Name)] = entry
	}
	return changes
}

// copyForName returns what must be stored under a name that has moved to id, if
// anything, so that no other ingress takes the last holder's entry for this fleet's.
func (r *Roster) copyForName(o override, name string, id balancer.ID) (entry statefile.Entry, needed bool) {
	entry, named := r.entries[o.at(id)], r.entries[o.named(name)]
	entry.For, entry.Local = named.For, false
	needed = !entry.Same(named)
	entry.For = id
	return entry, needed
}

// translateNames turns what is stored under a name into an entry under an address,
// once: as it comes from the first release or from an ingress that has another address
// behind the name, or as the settings put a new address there.
func (r *Roster) translateNames(fleets []source) {
	present, listed := make(map[balancer.ID]bool, len(fleets)), make(map[balancer.ID]string, len(r.listed))
	for _, f := range fleets {
		present[f.id] = true
	}
	for _, l := range r.listed {
		listed[l.spec.ID()] = l.writtenName()
	}
	wasAdded := map[balancer.ID]bool{}
	for _, entry := range r.added() {
		wasAdded[entry.Fleet.ID()] = true
	}

	changed := false
	for _, f := range fleets {
		if f.numbered {
			continue
		}
		lastName, wasListed := r.known[f.id]
		renamed := f.Fleet.Source != "" && lastName != f.Fleet.Name
		for _, o := range overrides() {
			key := o.named(f.Fleet.Name)
			named := r.entries[key]
			// The two halves of one change may come in different pages.
			arrived := r.justShared[key] || r.justShared[o.at(named.For)] && r.entries[o.at(named.For)].Stamp == named.Stamp
			meant := named.For == "" || !present[named.For] && (arrived || renamed && !wasListed && !wasAdded[f.id])
			if meant && named.Stamp > 0 {
				changed = r.adopt(o, key, f.id) || changed
			}
			if entry, needed := r.copyForName(o, f.Fleet.Name, f.id); renamed && needed {
				entry.Stamp = max(time.Now().UnixMicro(), named.Stamp+1)
				r.entries[key], changed = entry, true
			}
		}
	}
	if changed || len(r.entries) > 0 && !maps.Equal(listed, r.known) {
		r.unsaved = true
		r.announce()
	}
	r.known = listed
}

// adopt gives id what was set for the last holder of the name in key, unless its own
// is later. It keeps the stamp, so that every ingress comes to the same result.
func (r *Roster) adopt(o override, key string, id balancer.ID) (changed bool) {
	entry := r.entries[key]
	if entry.For == "" {
		marked := entry
		marked.For, changed = id, true
		r.entries[key] = marked
	} else {
		entry = r.entries[o.at(entry.For)]
		entry.Local = r.justShared != nil
	}
	if entry.Stamp > r.entries[o.at(id)].Stamp {
		r.entries[o.at(id)], changed = entry, true
	}
	return changed
}
