package daemon

import (
	"context"

	"callgate/internal/fleet"
)

// loadMembers reads the list of fleets or workers afresh, looks up those that are
// found in DNS, and gives them all to apply.
func (d *Daemon) loadMembers(apply func([]fleet.Spec) error) error {
	list, warnings, err := d.role.Members()
	for _, warning := range warnings {
		d.Log.Logger.Warn(warning)
	}
	if err != nil {
		return err
	}
	return d.finder.Load(context.Background(), list, apply)
}
