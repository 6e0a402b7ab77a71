package roster

import (
	"errors"
	"fmt"

	"callgate/balancer"
	"callgate/internal/membership/statefile"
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
	ErrForbidden = errors.New("forbidden")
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

// SetState makes a fleet ready, drains it, or puts it in maintenance. Ready also
// makes the pool forget the calls that it has failed.
func (r *Roster) SetState(name string, to balancer.State, by string) error {
	var changed *balancer.Fleet
	err := r.change(name, "fleet set to "+string(to), by, func(m *member) (statefile.Entries, error) {
		entry := statefile.Entry{State: to}
		if to == balancer.Ready && !m.spec.Disabled && !m.spec.Drained {
			entry = statefile.Entry{} // so that "disabled" in the file has its way later
		}
		changed = m.fleet
		return stateOf.set(statefile.Entries{}, m, entry), nil
	})
	if err == nil && to == balancer.Ready {
		changed.ForgetFailures()
	}
	return err
}

// SetCap overrides a fleet's cap; zero goes back to its own.
func (r *Roster) SetCap(name string, limit int, by string) error {
	return r.change(name, fmt.Sprint("fleet's cap set to ", limit), by, func(m *member) (statefile.Entries, error) {
		return capOf.set(statefile.Entries{}, m, m.capEntry(limit)), r.checkCap(limit)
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

// Remove takes away a fleet that was added at run time. Its live calls finish. One
// that registered itself keeps its state and cap, since a host withdraws to restart.
func (r *Roster) Remove(name, by string) error {
	return r.remove(name, by, func(*member) error { return nil })
}

func (r *Roster) remove(name, by string, permit func(*member) error) error {
	return r.change(name, "fleet removed", by, func(m *member) (statefile.Entries, error) {
		if err := permit(m); err != nil {
			return nil, err
		}
		if m.listedAs(name) {
			return nil, m.listedError("remove it there")
		}
		entry, changes := r.entries[fleetKey(name)], statefile.Entries{fleetKey(name): {}}
		if entry.EverRegistered() || r.view.Load().names(m) > 1 {
			return changes, nil
		}
		for _, o := range overrides() {
			if _, ok := r.entries[o.at(m.id)]; ok {
				o.set(changes, m, statefile.Entry{})
			}
		}
		return changes, nil
	})
}

func (m *member) listedAs(name string) bool { return m.spec.Source != "" && m.spec.Name == name }

func (m *member) listedError(remedy string) error {
	return refusal{ErrConflict, fmt.Sprintf("%s comes from %s: %s", m.spec.Name, m.spec.Source, remedy)}
}
