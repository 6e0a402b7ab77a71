package roster

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"callgate/balancer"
	"callgate/internal/fleet"
	"callgate/internal/fleet/statefile"
)

// The limits on what may be added at run time.
const (
	MaxFleets = 10_000
	MaxCap    = 1_000_000
)

// The kinds of failure of an operation, for [errors.Is].
var (
	ErrUnknown   = errors.New("no such fleet")
	ErrInvalid   = errors.New("invalid")
	ErrConflict  = errors.New("conflict")
	ErrUnsaved   = errors.New("the change cannot be saved, so it was not made")
	ErrUpgrading = errors.New("an upgrade is under way: try again in a moment")
)

// refusal is an error of one of those kinds, in words of its own.
type refusal struct {
	kind error
	text string
}

func (r refusal) Error() string { return r.text }
func (r refusal) Unwrap() error { return r.kind }

func (r *Roster) member(name string) (*member, error) {
	if m := r.view.Load().byName[name]; m != nil {
		return m, nil
	}
	return nil, fmt.Errorf("%w: %.80q", ErrUnknown, name)
}

// change commits what edit makes of the named fleet, and logs it. In this and each
// operation, by says who asked, such as "the socket".
func (r *Roster) change(name, what, by string, edit func(*member) (statefile.Entries, error)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	m, err := r.member(name)
	if err != nil {
		return err
	}
	changes, err := edit(m)
	if err != nil {
		return err
	}
	if err := r.commit(changes); err != nil {
		return err
	}
	r.config.Log.Info(what, "fleet", name, "by", by)
	return nil
}

// SetState makes a fleet ready, drains it, or puts it in maintenance.
func (r *Roster) SetState(name string, to balancer.State, by string) error {
	return r.change(name, "fleet set to "+string(to), by, func(m *member) (statefile.Entries, error) {
		entry := statefile.Entry{State: to}
		if to == balancer.Ready && !m.spec.Disabled {
			entry = statefile.Entry{} // so that "disabled" in the file has its way later
		}
		return statefile.Entries{stateKey(m.id): entry}, nil
	})
}

// SetCap overrides a fleet's cap; zero goes back to its own.
func (r *Roster) SetCap(name string, limit int, by string) error {
	return r.change(name, fmt.Sprint("fleet's cap set to ", limit), by, func(m *member) (statefile.Entries, error) {
		return statefile.Entries{capKey(m.id): m.capEntry(limit)}, r.checkCap(limit)
	})
}

func (m *member) capEntry(limit int) statefile.Entry {
	if limit == 0 {
		return statefile.Entry{}
	}
	return statefile.Entry{Cap: limit, Bound: m.boundAbove(limit)}
}

// boundAbove returns the bound to remember when the cap is lowered to limit: a
// fleet does not shrink because fewer calls are sent to it.
func (m *member) boundAbove(limit int) int {
	if m.rule.Cap > limit {
		return m.rule.Cap
	}
	return 0
}

func (r *Roster) checkCap(limit int) error {
	switch {
	case r.config.Workers:
		return refusal{ErrConflict, "a worker's cap is always 1"}
	case limit < 0 || limit > MaxCap:
		return refusal{ErrInvalid, fmt.Sprintf("maxconn is %d: expected 1 to %d", limit, MaxCap)}
	}
	return nil
}

// Remove takes away a fleet that was added at run time. Its live calls finish.
func (r *Roster) Remove(name, by string) error {
	return r.change(name, "fleet removed", by, func(m *member) (statefile.Entries, error) {
		if m.spec.Source != "" {
			return nil, m.listedError("remove it there")
		}
		changes := statefile.Entries{fleetKey(name): {}}
		for _, key := range []string{stateKey(m.id), capKey(m.id)} {
			if _, ok := r.entries[key]; ok {
				changes[key] = statefile.Entry{}
			}
		}
		return changes, nil
	})
}

func (m *member) listedError(remedy string) error {
	return refusal{ErrConflict, fmt.Sprintf("%s comes from %s: %s", m.spec.Name, m.spec.Source, remedy)}
}

// Put adds or updates a fleet, and reports whether it is new. With a ttl, the fleet
// must repeat the request within that time to stay. A limit of zero leaves the cap
// as it is.
func (r *Roster) Put(name, url string, limit int, ttl time.Duration, by string) (created bool, err error) {
	spec, err := r.parse(name, url)
	if err = cmp.Or(err, r.checkCap(limit)); err != nil {
		return false, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	m := r.view.Load().byName[name]
	if m == nil {
		spec.Cap = limit
		return true, r.create(statefile.Entry{Fleet: spec, TTL: ttl}, by)
	}
	changes, err := r.update(m, spec, limit, ttl)
	if err != nil {
		return false, err
	}
	differ := r.differ(changes)
	if err := r.commit(changes); err != nil {
		return false, err
	}
	if differ {
		r.config.Log.Info("fleet updated", "fleet", name, "url", spec.URL(), "maxconn", limit, "by", by)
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

func (r *Roster) create(entry statefile.Entry, by string) error {
	if len(r.view.Load().members) >= MaxFleets {
		return refusal{ErrConflict, fmt.Sprintf("there are %d fleets already, which is the limit", MaxFleets)}
	}
	twin := r.atEndpoint(entry.Fleet)
	entry.Added = time.Now().UnixMicro()
	if err := r.commit(statefile.Entries{fleetKey(entry.Fleet.Name): entry}); err != nil {
		return err
	}
	r.config.Log.Info("fleet added", "fleet", entry.Fleet.Name, "url", entry.Fleet.URL(), "by", by)
	if twin != nil {
		r.config.Log.Warn("two fleets have one address, and each has a cap of its own", "fleet", entry.Fleet.Name, "other", twin.spec.Name)
	}
	return nil
}

func (r *Roster) atEndpoint(spec fleet.Spec) *member {
	for _, m := range r.view.Load().members {
		if m.spec.Address == spec.Address && m.spec.Endpoint() == spec.Endpoint() {
			return m
		}
	}
	return nil
}

func (r *Roster) update(m *member, spec fleet.Spec, limit int, ttl time.Duration) (statefile.Entries, error) {
	moved := m.spec.URL() != spec.URL()
	if m.spec.Source != "" {
		switch {
		case moved:
			return nil, m.listedError("change its address there")
		case limit == 0 || ttl > 0: // a host that registers does not overrule the operator
			return statefile.Entries{}, nil
		}
		return statefile.Entries{capKey(m.id): m.capEntry(limit)}, nil
	}

	entry := r.entries[fleetKey(spec.Name)]
	if entry.TTL = ttl; moved {
		entry.Fleet.Address, entry.Fleet.TLS, entry.Fleet.SNI = spec.Address, spec.TLS, spec.SNI
	}
	if limit > 0 && limit != entry.Fleet.Cap {
		entry.Fleet.Cap, entry.Bound = limit, m.boundAbove(limit)
	}
	changes := statefile.Entries{fleetKey(spec.Name): entry}
	if limit > 0 && ttl == 0 && r.entries[capKey(m.id)].Cap > 0 {
		changes[capKey(m.id)] = statefile.Entry{Bound: m.boundAbove(limit)}
	}
	return changes, nil
}
