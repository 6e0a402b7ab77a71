package roster

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"maps"
	"slices"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/statefile"
	"callgate/internal/wire/dial"
)

// plan is what the settings and the entries together make of one fleet.
type plan struct {
	spec         fleet.Spec
	id           balancer.ID
	numbered     bool // listed with no name
	poolMissing  bool // it was added to a pool that has since been removed
	ttl          time.Duration
	probeTimeout time.Duration
	state        balancer.State
	cap          int
	rule         healthcheck.Rule
	roots        *x509.CertPool
	cert         *tls.Certificate
}

func fleetKey(name string) string { return "fleet/" + name }

// added returns the entries of fleets added at run time, oldest first.
func (r *Roster) added() []statefile.Entry {
	var all []statefile.Entry
	for _, entry := range r.entries {
		if entry.Fleet.Name != "" {
			all = append(all, entry)
		}
	}
	slices.SortFunc(all, func(a, b statefile.Entry) int {
		return cmp.Or(cmp.Compare(a.Added, b.Added), cmp.Compare(a.Fleet.Name, b.Fleet.Name))
	})
	return all
}

func (r *Roster) addedNames() []string {
	var names []string
	for _, entry := range r.added() {
		names = append(names, entry.Fleet.Name)
	}
	return names
}

// merge returns the fleets of the settings, then the added ones. An address is one
// fleet, and the first to have it counts; its other names are returned as aliases.
// Where the settings and an added fleet have one written name, the settings win.
func (r *Roster) merge() (fleets []declared, aliases map[string]balancer.ID) {
	added := r.added()
	r.renumber(added)
	names, addresses := map[string]bool{}, map[balancer.ID]bool{}
	for _, l := range r.listed {
		fleets = append(fleets, declared{statefile.Entry{Fleet: l.spec}, l.spec.ID(), l.numbered})
		names[l.spec.Name], addresses[l.spec.ID()] = true, true
	}
	aliases = map[string]balancer.ID{}
	for _, entry := range added {
		switch name, id := entry.Fleet.Name, entry.Fleet.ID(); {
		case names[name]:
		case addresses[id]:
			aliases[name] = id
		default:
			fleets, addresses[id] = append(fleets, declared{Entry: entry, id: id}), true
		}
	}
	return fleets, aliases
}

// declared is a fleet as it was listed or added.
type declared struct {
	statefile.Entry
	id       balancer.ID
	numbered bool // listed with no name
}

// renumber moves a listed fleet off a name that was never its own, and now is another's.
func (r *Roster) renumber(added []statefile.Entry) {
	addresses := make(map[string]balancer.ID, len(added))
	for _, entry := range added {
		addresses[entry.Fleet.Name] = entry.Fleet.ID()
	}
	specs := make([]fleet.Spec, len(r.listed))
	for i, l := range r.listed {
		specs[i] = l.spec
		ownName := !l.numbered && !l.borrowed
		if id, taken := addresses[l.spec.Name]; taken && !ownName && id != l.spec.ID() {
			specs[i].Name, r.listed[i].numbered = "", true
		}
	}
	for i, spec := range fleet.NameAll(specs, slices.Collect(maps.Keys(addresses))) {
		r.listed[i].spec = spec
	}
}

func (r *Roster) plan(entry declared) plan {
	settings, spec := r.settingsOf(entry.Fleet), entry.Fleet
	spec.Interval = cmp.Or(spec.Interval, settings.CheckInterval)
	spec.Fall, spec.Rise = cmp.Or(spec.Fall, settings.CheckFall), cmp.Or(spec.Rise, settings.CheckRise)
	p := plan{
		spec: spec, id: entry.id, numbered: entry.numbered, ttl: entry.TTL, state: balancer.Ready,
		poolMissing: r.listedPools.Named(spec.Pool) == nil, probeTimeout: settings.CheckTimeout,
		roots: r.caFiles.of(spec, r.config.Log), cert: r.clientCerts.of(spec, r.config.Log),
	}
	if spec.Disabled {
		p.state = balancer.Maint
	} else if spec.Drained {
		p.state = balancer.Drain
	}
	p.state = cmp.Or(r.entries[stateOf.at(p.id)].State, p.state)

	own, override := cmp.Or(spec.Cap, settings.MaxConn), r.entries[capOf.at(p.id)]
	p.cap = cmp.Or(override.Cap, own)
	p.rule.Cap = max(own, p.cap, entry.Bound, override.Bound)
	if own == config.Auto {
		p.rule.Cap = balancer.AutoCap
	}
	if p.cap == config.Auto {
		p.cap = balancer.AutoCap
	}
	if r.config.Workers {
		p.cap, p.rule = 1, healthcheck.Rule{Worker: true}
	}
	p.rule.Path, p.rule.Expect = settings.CheckPath, healthcheck.Expect(settings.CheckExpect)
	p.rule.Headers = strings.Join(settings.CheckHeaders, "\n")
	return p
}

func (r *Roster) newDialer(p plan) *dial.Dialer {
	settings := r.config.Settings
	return dial.New(p.spec, dial.Options{
		Roots: p.roots, Certificate: p.cert, Resolver: dial.Resolver(settings.DNSServer),
		ConnectTimeout: settings.ConnectTimeout, Relay: r.config.Relay,
	})
}

// reconcile brings the pool, the probes and the view in line with the plans.
func (r *Roster) reconcile() {
	fleets, aliases := r.merge()
	r.translateNames(fleets)
	before := r.view.Load()
	members, targets := make([]*member, len(fleets)), make([]balancer.Target, len(fleets))
	beliefs := map[string]balancer.Belief{}
	for i, f := range fleets {
		p := r.plan(f)
		m := &member{plan: p}
		if old := before.byID[p.id]; old != nil && old.spec == p.spec && old.roots == p.roots && old.cert == p.cert {
			m.dialer = old.dialer // and its TLS session
		} else {
			m.dialer = r.newDialer(p)
			m.dialer.Resume(r.resolved(p.id, old), r.config.Log)
		}
		if memory, ok := r.recall(p); ok {
			beliefs[p.spec.Name] = memory.Belief
		}
		members[i] = m
		addedWithoutName := p.spec.Source == "" && fleet.IsNumber(p.spec.Name)
		targets[i] = balancer.Target{
			ID: p.id, Name: p.spec.Name, Numbered: p.numbered || addedWithoutName,
			URL: p.spec.URL(), Cap: p.cap, State: p.state, Dialer: m.dialer, NoQueue: r.config.Workers, Group: p.spec.Pool,
		}
		if p.poolMissing && p.state == balancer.Ready {
			targets[i].State = balancer.Drain // so that the ingress is not ready for its sake
		}
	}
	configured := r.config.Pool.Regroup(targets, beliefs, r.newWays)
	r.newWays = nil
	r.pools.Store(r.listedPools)

	after := &view{members: members, byName: make(map[string]*member, len(members)), byID: make(map[balancer.ID]*member, len(members))}
	for i, f := range configured {
		m := members[i]
		m.fleet, after.byName[m.spec.Name], after.byID[m.id] = f, m, m
		r.watch(m, before.byID[m.id], len(members))
	}
	for name, id := range aliases {
		after.byName[name] = after.byID[id]
	}
	for _, m := range before.members {
		if after.byID[m.id] == nil {
			m.stopProbes()
		}
	}
	r.inherited = nil
	r.view.Store(after)

	if r.probing {
		r.startProbes(members)
	}
}

// resolved returns what is known of a fleet's host name, from before a reload or an upgrade.
func (r *Roster) resolved(id balancer.ID, old *member) dial.Resolved {
	if old != nil {
		return old.dialer.Resolved()
	}
	return r.inherited[id].Resolved
}

// recall returns what to believe of a fleet that is new to this process, unless it
// is the default: usable at once.
func (r *Roster) recall(p plan) (Memory, bool) {
	if memory, ok := r.inherited[p.id]; ok {
		return memory, true
	}
	// What registers itself, or turns up on a running host, may not be listening yet.
	cameByItself := p.ttl > 0 || r.config.Workers
	if r.probing && cameByItself {
		return Memory{Health: healthcheck.Status{Reason: "waiting for its first probe", Since: time.Now()}}, true
	}
	return Memory{Health: healthcheck.Status{Up: true, Since: time.Now()}}, false
}
