package roster

import (
	"context"
	"fmt"
	"maps"
	"time"

	"callgate/internal/membership/statefile"
)

const housekeepingInterval = 200 * time.Millisecond

// Run expires registrations, and retries a save that failed, until ctx is done.
func (r *Roster) Run(ctx context.Context) {
	tick := time.NewTicker(housekeepingInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-tick.C:
			r.keepHouse(now)
		}
	}
}

func (r *Roster) keepHouse(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.active.Load() {
		return
	}
	r.reportDisagreements(now)
	r.reportRemedy()
	expired := statefile.Entries{}
	for key, entry := range r.entries {
		if entry.TTL > 0 && now.Sub(r.renewed[key]) > entry.TTL {
			// Only just later, so that any renewal seen elsewhere wins.
			expired[key] = statefile.Entry{Stamp: entry.Stamp + 1}
			r.config.Log.Warn("registration expired", "fleet", entry.Fleet.Name, "ttl", entry.TTL.String())
		} else if entry.Forgettable(now) {
			delete(r.entries, key)
			delete(r.renewed, key)
		}
	}
	if len(expired) > 0 {
		r.impose(expired)
	} else if r.unsaved {
		r.unsaved = r.save(r.entries) != nil
	}
}

func (r *Roster) save(entries statefile.Entries) error {
	return statefile.Save(r.config.Settings.StateDir, statefile.State{Entries: entries, Listed: r.known})
}

// commit stamps changes and applies them, if they can be saved. Those that only
// repeat what is known, as a renewal does, need no disk.
func (r *Roster) commit(changes statefile.Entries) error {
	if !r.active.Load() {
		return ErrUpgrading
	}
	stamp := time.Now().UnixMicro()
	for key := range changes {
		stamp = max(stamp, r.entries[key].Stamp+1)
	}
	for key, entry := range changes {
		entry.Stamp = stamp
		changes[key] = entry
	}
	retrySave := r.unsaved && !isRenewal(changes)
	if r.differ(changes) || retrySave {
		next := maps.Clone(r.entries)
		maps.Copy(next, changes)
		if err := r.save(next); err != nil {
			r.config.Log.Error("a change was refused, as it cannot be saved", "error", err)
			return fmt.Errorf("%w: %w", ErrUnsaved, err)
		}
		r.unsaved = false
	}
	r.apply(changes)
	return nil
}

func isRenewal(changes statefile.Entries) bool {
	for _, entry := range changes {
		if entry.TTL == 0 {
			return false
		}
	}
	return true
}

// impose applies changes that are not ours to refuse, and saves them if it can.
func (r *Roster) impose(changes statefile.Entries) {
	if !r.apply(changes) {
		return
	}
	err := r.save(r.entries)
	if err != nil && !r.unsaved {
		r.config.Log.Error("the state cannot be saved; trying again until it can", "error", err)
	}
	r.unsaved = err != nil
}

func (r *Roster) differ(changes statefile.Entries) bool {
	for key, entry := range changes {
		if !entry.Same(r.entries[key]) {
			return true
		}
	}
	return false
}

// apply reports whether anything but stamps changed.
func (r *Roster) apply(changes statefile.Entries) bool {
	differ, now := r.differ(changes), time.Now()
	for key, entry := range changes {
		r.entries[key], r.renewed[key] = entry, now
	}
	if differ {
		r.reconcile()
	}
	r.announce()
	return differ
}

func (r *Roster) announce() {
	select {
	case r.changed <- struct{}{}:
	default:
	}
}
