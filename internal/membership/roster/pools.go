package roster

import (
	"fmt"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/pools"
)

// Pools returns the pools that are in force.
func (r *Roster) Pools() *pools.Table { return r.pools.Load() }

// settingsOf returns those by which a fleet is probed and capped.
func (r *Roster) settingsOf(spec fleet.Spec) *config.Settings {
	if pool := r.listedPools.Named(spec.Pool); pool != nil {
		return pool.Settings
	}
	return r.config.Settings
}

// groupFor returns the Pool for a fleet that is put under spec's name and address. If none
// is asked for, it stays where it is. It may stay in a pool that is gone, but not join one.
func (r *Roster) groupFor(spec fleet.Spec, asked string) (string, error) {
	v := r.view.Load()
	named, twin := v.byName[spec.Name], v.byID[spec.ID()]
	current := ""
	if twin != nil {
		current = twin.spec.Pool
	} else if named != nil {
		current = named.spec.Pool
	}
	if asked == "" {
		return current, nil
	}
	name, err := fleet.ParsePoolName(asked)
	if err != nil {
		return "", refusal{ErrInvalid, "pool: " + err.Error()}
	}
	if fleet.Group(name) == current {
		return current, nil
	}
	if _, err := r.listedPools.Find(name); err != nil {
		return "", refusal{ErrInvalid, err.Error()}
	}
	return fleet.Group(name), nil
}

// checkMove fails if spec would move a fleet to another pool, and that is not up to its name.
func (r *Roster) checkMove(spec fleet.Spec) error {
	twin := r.view.Load().byID[spec.ID()]
	switch {
	case twin == nil || twin.spec.Pool == spec.Pool:
		return nil
	case twin.spec.Source != "":
		return twin.listedError("change its pool there")
	case twin.spec.Name != spec.Name:
		return refusal{ErrConflict, fmt.Sprintf("%s is already in the pool %s, as %s: move it under that name",
			spec.URL(), fleet.PoolName(twin.spec.Pool), twin.spec.Name)}
	}
	return nil
}

// checkRegistrantsPool fails unless a register token may put spec into its pool.
func (r *Roster) checkRegistrantsPool(spec fleet.Spec) error {
	v := r.view.Load()
	named := v.byName[spec.Name]
	for _, m := range []*member{named, v.byID[spec.ID()]} {
		if m != nil && m.spec.Pool != spec.Pool {
			return refusal{ErrForbidden, fmt.Sprintf("%s is in another pool, and this token cannot move a fleet", m.spec.URL())}
		}
	}
	// These renewals are harmless: one changes nothing, and the other's fleet gets no calls.
	if named != nil && (named.listedAs(spec.Name) || named.poolMissing) {
		return nil
	}
	return r.checkOpen(spec.Pool)
}

func (r *Roster) checkOpen(group string) error {
	if pool := r.listedPools.Named(group); pool == nil || !pool.Register {
		return refusal{ErrForbidden, fmt.Sprintf("this token cannot change the pool %s: give that pool the key register=true", fleet.PoolName(group))}
	}
	return nil
}
