// Package roster keeps the list of fleets: those in the settings merged with those
// added at run time. It configures the pool, runs the probes, and holds the
// operations that the API, the socket, the page and the commands all share.
package roster

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/metrics"
	"callgate/internal/state"
)

const housekeepingInterval = 200 * time.Millisecond

// Config is what a roster works with.
type Config struct {
	Settings *config.Settings
	Pool     *balancer.Pool
	Metrics  *metrics.Metrics
	Log      *slog.Logger
	// Workers says that the members are single workers on a fleet host.
	Workers bool
}

// Roster is the list of fleets. It is safe for concurrent use, and reading it
// never waits for a change that is being saved.
type Roster struct {
	config  Config
	view    atomic.Pointer[view]
	changed chan struct{}
	leading atomic.Bool // written under mu

	mu        sync.Mutex
	listed    []listing // from the settings
	trust     trust
	entries   state.Entries
	renewed   map[string]time.Time // when each registered fleet was last heard of, by key
	unsaved   bool                 // entries has changes that could not be refused, nor yet saved
	inherited map[string]Memory    // used up by the first reconcile
	probing   bool
	placed    int // members given a place in the probe interval so far
}

// listing is a fleet from the settings.
type listing struct {
	spec fleet.Spec
	// id is what its state and cap are stored under: its name or, if the operator gave
	// it none, its address, since editing the list can rename such fleets.
	id string
}

// New reads the state directory and configures the pool with specs, the fleets of
// the settings. It takes over what a predecessor remembered, if anything. Until
// [Roster.Lead] it probes nothing and writes nothing.
func New(config Config, specs []fleet.Spec, inherited map[string]Memory) (*Roster, error) {
	entries, err := state.Load(config.Settings.StateDir)
	if err != nil {
		return nil, err
	}
	r := &Roster{
		config: config, changed: make(chan struct{}, 1),
		entries: entries, renewed: map[string]time.Time{}, inherited: inherited,
	}
	// Renewals are not saved, so each registered fleet gets a whole TTL anew.
	for key := range entries {
		r.renewed[key] = time.Now()
	}
	r.view.Store(&view{})
	if err := r.Reload(specs); err != nil {
		return nil, err
	}
	return r, nil
}

// Reload replaces the fleets of the settings, and reads their CA files again.
// On an error nothing changes.
func (r *Roster) Reload(specs []fleet.Spec) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	trust, err := loadTrust(r.config.Settings.FleetCA, specs, r.trust)
	if err != nil {
		return err
	}

	// An added fleet that has since been written into the file keeps its name.
	added := map[string]string{}
	for _, entry := range r.added() {
		added[entry.Fleet.Endpoint()] = entry.Fleet.Name
	}
	named := map[string]bool{}
	for _, spec := range specs {
		named[spec.Name] = true
	}
	specs, ids := slices.Clone(specs), make([]string, len(specs))
	for i, spec := range specs {
		if name := added[spec.Endpoint()]; spec.Name == "" && !named[name] {
			specs[i].Name = name
		}
		if ids[i] = specs[i].Name; ids[i] == "" || r.config.Workers {
			ids[i] = spec.Endpoint()
		}
	}
	r.listed, r.trust = make([]listing, len(specs)), trust
	for i, spec := range fleet.NameAll(specs, r.addedNames()) {
		r.listed[i] = listing{spec: spec, id: ids[i]}
	}
	r.reconcile()
	return nil
}

// Lead starts the probes and allows changes.
func (r *Roster) Lead() {
	r.mu.Lock()
	defer r.mu.Unlock()
	state.Tidy(r.config.Settings.StateDir)
	r.leading.Store(true)
	r.probing = true
	r.reconcile()
}

// Yield refuses changes from now on, so that a successor can read the state and
// become its only writer. Probes go on.
func (r *Roster) Yield() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.leading.Store(false)
}

// Leading reports whether changes are allowed. Between an upgrade's Yield and Lead,
// the pool may not know of all the calls.
func (r *Roster) Leading() bool { return r.leading.Load() }

// Close stops the probes for good.
func (r *Roster) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.leading.Store(false)
	r.probing = false
	for _, m := range r.view.Load().members {
		m.stopProbes()
	}
}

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
	if !r.leading.Load() {
		return
	}
	expired := state.Entries{}
	for key, entry := range r.entries {
		if entry.TTL > 0 && now.Sub(r.renewed[key]) > entry.TTL {
			// Only just later, so that any renewal seen elsewhere wins.
			expired[key] = state.Entry{Stamp: entry.Stamp + 1}
			r.config.Log.Warn("registration expired", "fleet", entry.Fleet.Name, "ttl", entry.TTL.String())
		} else if entry.Forgettable(now) {
			delete(r.entries, key)
			delete(r.renewed, key)
		}
	}
	if len(expired) > 0 {
		r.impose(expired)
	} else if r.unsaved {
		r.unsaved = state.Save(r.config.Settings.StateDir, r.entries) != nil
	}
}

// commit stamps changes and applies them, if they can be saved. Those that only
// repeat what is known, as a renewal does, need no disk.
func (r *Roster) commit(changes state.Entries) error {
	if !r.leading.Load() {
		return ErrYielded
	}
	now := time.Now().UnixMicro()
	for key, entry := range changes {
		entry.Stamp = max(now, r.entries[key].Stamp+1)
		changes[key] = entry
	}
	if r.differ(changes) || r.unsaved && !isRenewal(changes) {
		next := maps.Clone(r.entries)
		maps.Copy(next, changes)
		if err := state.Save(r.config.Settings.StateDir, next); err != nil {
			r.config.Log.Error("a change was refused, as it cannot be saved", "error", err)
			return fmt.Errorf("%w: %w", ErrUnsaved, err)
		}
		r.unsaved = false
	}
	r.apply(changes)
	return nil
}

func isRenewal(changes state.Entries) bool {
	for _, entry := range changes {
		if entry.TTL == 0 {
			return false
		}
	}
	return true
}

// impose applies changes that are not ours to refuse, and saves them if it can.
func (r *Roster) impose(changes state.Entries) {
	if !r.apply(changes) {
		return
	}
	err := state.Save(r.config.Settings.StateDir, r.entries)
	if err != nil && !r.unsaved {
		r.config.Log.Error("the state cannot be saved; trying again until it can", "error", err)
	}
	r.unsaved = err != nil
}

func (r *Roster) differ(changes state.Entries) bool {
	for key, entry := range changes {
		if !entry.Same(r.entries[key]) {
			return true
		}
	}
	return false
}

// apply reports whether anything but stamps changed.
func (r *Roster) apply(changes state.Entries) bool {
	differ, now := r.differ(changes), time.Now()
	for key, entry := range changes {
		r.entries[key], r.renewed[key] = entry, now
	}
	if differ {
		r.reconcile()
	}
	select {
	case r.changed <- struct{}{}:
	default:
	}
	return differ
}
