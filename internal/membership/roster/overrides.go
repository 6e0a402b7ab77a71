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

// translateNames turns what is stored under a name into an entry under an address, once.
func (r *Roster) translateNames(fleets []declared) {
	present, wasKnown := make(map[balancer.ID]bool, len(fleets)), make(map[balancer.ID]bool, len(fleets))
	for _, f := range fleets {
		present[f.id] = true
	}
	for id := range r.known {
		wasKnown[id] = true
	}
	for _, entry := range r.added() {
		wasKnown[entry.Fleet.ID()] = true
	}

	changed := false
	for _, f := range fleets {
		if f.numbered {
			continue
		}
		newlyNamed := f.Fleet.Source != "" && r.known[f.id] != f.Fleet.Name
		for _, o := range overrides() {
			key := o.named(f.Fleet.Name)
			if r.passesOn(o, key, present, newlyNamed && !wasKnown[f.id]) {
				changed = r.adopt(o, key, f.id) || changed
			}
			if entry, needed := r.copyForName(o, f.Fleet.Name, f.id); newlyNamed && needed {
				entry.Stamp = max(time.Now().UnixMicro(), r.entries[key].Stamp+1)
				r.entries[key], changed = entry, true
			}
		}
	}

	listed := make(map[balancer.ID]string, len(r.listed))
	for _, l := range r.listed {
		listed[l.spec.ID()] = l.writtenName()
	}
	if savedListIsStale := len(r.entries) > 0 && !maps.Equal(listed, r.known); changed || savedListIsStale {
		r.unsaved = true
		r.announce()
	}
	r.known = listed
}

// passesOn reports whether what is stored under a name, in key, is for the fleet that
// has the name now. newAddress says that the settings have just put an unknown address there.
func (r *Roster) passesOn(o override, key string, present map[balancer.ID]bool, newAddress bool) bool {
	named := r.entries[key]
	switch {
	case named.Stamp <= 0:
		return false
	case named.For == "": // the first release wrote it, and knows only names
		return true
	case present[named.For]: // it stays with its own fleet
		return false
	case r.justCameFromPeer(o, key): // which has another address behind the name
		return true
	default: // the operator has moved the fleet
		return newAddress
	}
}

// justCameFromPeer reports whether another ingress's change to the named entry in key is being
// merged. Its two halves, under the name and under the address, may come in different pages.
func (r *Roster) justCameFromPeer(o override, key string) bool {
	named := r.entries[key]
	twin := o.at(named.For)
	twinJustCame := r.justShared[twin] && r.entries[twin].Stamp == named.Stamp
	return r.justShared[key] || twinJustCame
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
