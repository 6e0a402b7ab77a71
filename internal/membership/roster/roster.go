// Package roster keeps the list of fleets: those in the settings merged with those
// added at run time. It configures the pool, runs the probes, and holds the
// operations that the API, the socket, the page and the commands all share.
package roster

import (
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/statefile"
	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
)

// Config is what a roster works with.
type Config struct {
	Settings *config.Settings
	Pool     *balancer.Pool
	Metrics  *metrics.Metrics
	Log      *slog.Logger
	Relay    *relay.Relay // nil where no calls are carried
	// Workers says that the members are single workers on a fleet host.
	Workers bool
	// Pools are those at the start. With none there is only the default pool.
	Pools *pools.Table
}

// Roster is the list of fleets. It is safe for concurrent use, and reading it
// never waits for a change that is being saved.
type Roster struct {
	config  Config
	view    atomic.Pointer[view]
	pools   atomic.Pointer[pools.Table] // listedPools, once the balancer has their fleets
	changed chan struct{}
	active  atomic.Bool // written under mu

	mu            sync.Mutex
	listed        []listing // from the settings
	listedPools   *pools.Table
	newWays       map[*balancer.Way]*balancer.Way // used up by the next reconcile
	known         map[balancer.ID]string          // the listed fleets of the last reconcile, with their written names
	caFiles       tlsFiles[x509.CertPool]
	clientCerts   tlsFiles[tls.Certificate]
	entries       statefile.Entries
	renewed       map[string]time.Time   // when each registered fleet was last heard of, by key
	justShared    map[string]bool        // the keys that another ingress has changed since the last reconcile
	unsaved       bool                   // entries has changes that could not be refused, and are not yet saved
	inherited     map[balancer.ID]Memory // used up by the first reconcile
	probing       bool
	remedyLogged  map[string]bool // by pool
	disagreements disagreementLog
	placed        int // members given a place in the probe interval so far
}

// listing is a fleet from the settings.
type listing struct {
	spec     fleet.Spec
	numbered bool // the operator gave it no name
	borrowed bool // it has the name under which it was also added
}

func (l listing) writtenName() string {
	if l.numbered {
		return ""
	}
	return l.spec.Name
}

// New reads the state directory and configures the pool with specs, the fleets of
// the settings. It takes over what a predecessor remembered, if anything. Until
// [Roster.Activate] it probes nothing and writes nothing.
func New(config Config, specs []fleet.Spec, inherited map[balancer.ID]Memory) (*Roster, error) {
	saved, err := statefile.Load(config.Settings.StateDir)
	if err != nil {
		return nil, err
	}
	r := &Roster{
		config: config, changed: make(chan struct{}, 1), caFiles: caFiles(config.Settings), clientCerts: clientCerts(config.Settings),
		entries: saved.Entries, known: saved.Listed, renewed: map[string]time.Time{}, inherited: inherited,
	}
	r.listedPools = config.Pools
	if config.Pools == nil {
		r.listedPools = pools.OnlyDefault(config.Settings)
	}
	// Renewals are not saved, so each registered fleet gets a whole TTL anew.
	for key := range r.entries {
		r.renewed[key] = time.Now()
	}
	r.view.Store(&view{})
	config.Pool.WatchFailing(r.logFailing)
	config.Pool.WatchOutages(r.logOutage)
	if err := r.Reload(specs); err != nil {
		return nil, err
	}
	return r, nil
}

// Reload replaces the fleets of the settings, and reads their certificate files again.
// On an error nothing changes.
func (r *Roster) Reload(specs []fleet.Spec) error { return r.ReloadPools(specs, nil) }

// ReloadPools is Reload that also replaces the pools, unless table is nil.
func (r *Roster) ReloadPools(specs []fleet.Spec, table *pools.Table) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	roots, err := r.caFiles.reread(specs)
	if err != nil {
		return err
	}
	certs, err := r.clientCerts.reread(specs)
	if err != nil {
		return err
	}
	r.caFiles, r.clientCerts = roots, certs
	if table != nil {
		r.newWays = table.Continue(r.listedPools)
		r.listedPools = table
	}
	r.relistLocked(specs)
	return nil
}

// Relist replaces the fleets of the settings. It reads no file again, and so cannot fail.
func (r *Roster) Relist(specs []fleet.Spec) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.relistLocked(specs)
}

func (r *Roster) relistLocked(specs []fleet.Spec) {
	// An added fleet that has since been written into the file keeps its name.
	added := map[balancer.ID]string{}
	for _, entry := range slices.Backward(r.added()) {
		added[entry.Fleet.ID()] = entry.Fleet.Name
	}
	named := map[string]bool{}
	for _, spec := range specs {
		named[spec.Name] = true
	}
	specs = slices.Clone(specs)
	r.listed = make([]listing, len(specs))
	for i, spec := range specs {
		if name := added[spec.ID()]; spec.Name == "" && !named[name] {
			specs[i].Name, r.listed[i].borrowed = name, name != ""
		}
		r.listed[i].numbered = r.config.Workers || specs[i].Name == ""
	}
	for i, spec := range fleet.NameAll(specs, r.addedNames()) {
		r.listed[i].spec = spec
	}
	r.reconcile()
}

// Activate starts the probes and allows changes.
func (r *Roster) Activate() {
	r.mu.Lock()
	defer r.mu.Unlock()
	statefile.Tidy(r.config.Settings.StateDir)
	r.active.Store(true)
	r.probing = true
	r.reconcile()
}

// Deactivate refuses changes from now on, so that a successor can read the state and
// become its only writer. Probes go on.
func (r *Roster) Deactivate() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.active.Store(false)
}

// Active reports whether changes are allowed. Between an upgrade's Deactivate and Activate,
// the pool may not know of all the calls.
func (r *Roster) Active() bool { return r.active.Load() }

// Close stops the probes for good.
func (r *Roster) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.active.Store(false)
	r.probing = false
	for _, m := range r.view.Load().members {
		m.stopProbes()
	}
}
