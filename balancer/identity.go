package balancer

import (
	"cmp"
	"slices"
	"strings"
)

// ID is what makes two targets the same fleet: its address. Calls and reservations
// are counted by it. A name is only a label, which another address may have next.
type ID string

// id falls back on the URL for a target that gives no ID.
func (t Target) id() ID { return cmp.Or(t.ID, ID(t.URL)) }

// match finds each target's fleet, or nil, and the fleets left over.
func match(fleets []*Fleet, targets []Target) (matched, rest []*Fleet) {
	unmatched := make(fleetsByID, len(fleets))
	for _, f := range fleets {
		unmatched[f.target.id()] = append(unmatched[f.target.id()], f)
	}
	// Names decide only among targets that give no ID and share a URL.
	matched = make([]*Fleet, len(targets))
	for i, target := range targets {
		matched[i] = unmatched.take(target, func(f *Fleet) bool { return f.target.Name == target.Name })
	}
	for i, target := range targets {
		if matched[i] == nil {
			matched[i] = unmatched.take(target, func(*Fleet) bool { return true })
		}
	}
	for _, f := range fleets {
		if slices.Contains(unmatched[f.target.id()], f) {
			rest = append(rest, f)
		}
	}
	return matched, rest
}

type fleetsByID map[ID][]*Fleet

// take removes and returns a fleet at the target's address that fits, or nil. One that
// an old process told of may be known by its URL alone.
func (all fleetsByID) take(target Target, fits func(*Fleet) bool) *Fleet {
	for _, id := range [...]ID{target.id(), ID(target.URL)} {
		if i := slices.IndexFunc(all[id], fits); i >= 0 {
			f := all[id][i]
			all[id] = slices.Delete(all[id], i, i+1)
			return f
		}
	}
	return nil
}

// labelLocked gives each fleet the name that stands for it in a [Statement]. That is
// its own, unless it was removed and another fleet has the name now.
func (p *Pool) labelLocked() {
	p.byLabel = make(map[string]*Fleet, len(p.fleets))
	for _, f := range p.fleets {
		f.label = f.target.Name
		if p.byLabel[f.label] != nil {
			f.label += "@" + string(f.target.id())
		}
		p.byLabel[f.label] = f
	}
}

func (f *Fleet) holding(calls int) Holding {
	return Holding{
		Fleet: f.label, URL: f.target.URL, Calls: calls,
		ID: f.target.ID, Numbered: f.target.Numbered || f.label != f.target.Name,
	}
}

// identifyLocked returns our fleet, or nil, for each of another process's holdings.
// A fleet that was dropped at the upgrade is remembered if that process still uses
// it: its calls must show, and count if it returns.
func (p *Pool) identifyLocked(holdings []Holding, bookings []Booking) []*Fleet {
	byID, byURL := make(map[ID]*Fleet, len(p.fleets)), make(map[string][]*Fleet, len(p.fleets))
	index := func(f *Fleet) { byID[f.target.id()], byURL[f.target.URL] = f, append(byURL[f.target.URL], f) }
	for _, f := range p.fleets {
		index(f)
	}
	booked := map[string]bool{}
	for _, b := range bookings {
		booked[b.Fleet] = true
	}

	fleets, known := make([]*Fleet, len(holdings)), len(p.fleets)
	for i, h := range holdings {
		var f *Fleet
		if h.ID != "" {
			f = cmp.Or(byID[h.ID], byID[ID(h.URL)])
		} else { // the first release sends no ID, and SNI may tell two fleets at one URL apart
			f = namedOrFirst(byURL[h.URL], h.Fleet)
		}
		inUse := h.Calls > 0 || booked[h.Fleet]
		if f == nil && inUse {
			f = p.newFleet()
			name, _, _ := strings.Cut(h.Fleet, "@")
			f.target = Target{ID: h.ID, Name: name, URL: h.URL, State: Ready, Numbered: h.Numbered || h.ID == ""}
			p.fleets = append(p.fleets, f)
			index(f)
		}
		fleets[i] = f
	}
	if len(p.fleets) > known {
		p.labelLocked()
	}
	return fleets
}

func namedOrFirst(fleets []*Fleet, name string) *Fleet {
	if len(fleets) == 0 {
		return nil
	}
	named := slices.IndexFunc(fleets, func(f *Fleet) bool { return f.target.Name == name })
	return fleets[max(named, 0)]
}
