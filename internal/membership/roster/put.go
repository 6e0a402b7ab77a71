package roster

import (
	"cmp"
	"fmt"
	"time"

	"callgate/internal/fleet"
	"callgate/internal/membership/statefile"
)

// Request asks for a fleet under a name.
type Request struct {
	Name, URL string
	// Pool and Cap stay as they are if they are not given.
	Pool string
	Cap  int
	// TTL is the time within which the fleet must repeat the request to stay. With one,
	// Cap gives way to an operator's.
	TTL time.Duration
	By  string // who asks, for the log
}

// Put adds or updates a fleet, and reports whether the name is new.
func (r *Roster) Put(req Request) (created bool, err error) {
	return r.put(req, func(*member, fleet.Spec) error { return nil })
}

// put first asks permit, giving it the fleet that has the name, if one does.
func (r *Roster) put(req Request, permit func(*member, fleet.Spec) error) (created bool, err error) {
	spec, err := r.parse(req.Name, req.URL)
	if err = cmp.Or(err, r.checkCap(req.Cap)); err != nil {
		return false, err
	}
	spec.Cap = req.Cap
	r.mu.Lock()
	defer r.mu.Unlock()
	if spec.Pool, err = r.groupFor(spec, req.Pool); err != nil {
		return false, err
	}
	m := r.view.Load().byName[req.Name]
	if err := cmp.Or(permit(m, spec), r.checkMove(spec)); err != nil {
		return false, err
	}
	if m == nil {
		changes := statefile.Entries{}
		if req.Cap > 0 && req.TTL == 0 {
			r.capNew(changes, spec)
		}
		return true, r.create(changes, spec, req.TTL, req.By)
	}
	changes, err := r.update(m, spec, req.TTL)
	if err != nil {
		return false, err
	}
	differ := r.differ(changes)
	if err := r.commit(changes); err != nil {
		return false, err
	}
	if differ {
		r.config.Log.Info("fleet updated", "fleet", spec.Name, "url", spec.URL(), "maxconn", spec.Cap, "pool", fleet.PoolName(spec.Pool), "by", req.By)
	}
	return false, nil
}

func (r *Roster) parse(name, url string) (fleet.Spec, error) {
	if r.config.Workers {
		return fleet.Spec{}, refusal{ErrConflict, "a host's workers come from CALLGATE_WORKERS"}
	}
	spec, err := fleet.ParseURL(url)
	if err = cmp.Or(fleet.CheckName(name), err); err != nil {
		return fleet.Spec{}, refusal{ErrInvalid, err.Error()}
	}
	spec.Name = name
	return spec, nil
}

// create commits a new name, together with changes.
func (r *Roster) create(changes statefile.Entries, spec fleet.Spec, ttl time.Duration, by string) error {
	v, key := r.view.Load(), fleetKey(spec.Name)
	if len(v.byName) >= MaxFleets {
		return refusal{ErrConflict, fmt.Sprintf("there are %d fleets already, which is the limit", MaxFleets)}
	}
	changes[key] = statefile.Entry{
		Fleet: spec, TTL: ttl, Registered: ttl > 0,
		Added: time.Now().UnixMicro(), Replaces: max(r.entries[key].Stamp, 1),
	}
	r.moveName(changes, spec, ttl)
	if err := r.commit(changes); err != nil {
		return err
	}
	if twin := v.byID[spec.ID()]; twin != nil {
		r.config.Log.Info("fleet added under a second name; both names share one cap and one state", "fleet", twin.spec.Name, "name", spec.Name, "by", by)
	} else {
		r.config.Log.Info("fleet added", "fleet", spec.Name, "url", spec.URL(), "pool", fleet.PoolName(spec.Pool), "by", by)
	}
	return nil
}

// moveName keeps what was set under a name from passing to the address that takes it.
func (r *Roster) moveName(changes statefile.Entries, to fleet.Spec, ttl time.Duration) {
	for _, o := range overrides() {
		key := o.named(to.Name)
		_, set := changes[key]
		// The first release did not say whom it drained. A host that returns is the likely one.
		returning := ttl > 0 && r.entries[key].For == "" && r.entries[key].Stamp > 0
		if entry, needed := r.copyForName(o, to.Name, to.ID()); needed && !set && !returning {
			changes[key] = entry
		}
	}
}

// capNew stores an operator's cap for an address that a name is about to be given to.
func (r *Roster) capNew(changes statefile.Entries, spec fleet.Spec) {
	m := r.view.Load().byID[spec.ID()]
	if m == nil {
		m = &member{plan: plan{spec: spec, id: spec.ID()}}
	}
	capOf.set(changes, m, m.capEntry(spec.Cap))
}

func (r *Roster) update(m *member, spec fleet.Spec, ttl time.Duration) (statefile.Entries, error) {
	changes, key := statefile.Entries{}, fleetKey(spec.Name)
	byOperator := spec.Cap > 0 && ttl == 0
	if m.listedAs(spec.Name) {
		if m.spec.URL() != spec.URL() {
			return nil, m.listedError("change its address there")
		}
		if byOperator {
			capOf.set(changes, m, m.capEntry(spec.Cap))
		}
		return changes, nil
	}

	entry := r.entries[key]
	entry.TTL, entry.Registered = ttl, entry.EverRegistered() || ttl > 0
	entry.Fleet.Pool = spec.Pool
	if entry.Fleet.URL() != spec.URL() {
		entry.Fleet.Address, entry.Fleet.TLS, entry.Fleet.SNI = spec.Address, spec.TLS, spec.SNI
	}
	switch {
	case entry.Fleet.ID() != m.id: // another fleet takes the name
		entry.Fleet.Cap, entry.Bound, entry.Registered = spec.Cap, 0, ttl > 0
		if byOperator {
			r.capNew(changes, entry.Fleet)
		}
		r.moveName(changes, entry.Fleet, ttl)
	case spec.Cap > 0:
		if spec.Cap != entry.Fleet.Cap {
			entry.Fleet.Cap, entry.Bound = spec.Cap, m.boundAbove(spec.Cap)
		}
		if byOperator {
			capOf.set(changes, m, m.capEntry(spec.Cap))
		}
	}
	changes[key] = entry
	return changes, nil
}
