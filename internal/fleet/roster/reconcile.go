package roster

import (
	"cmp"
	"crypto/x509"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/call/dial"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/fleet/statefile"
)

// plan is what the settings and the entries together make of one fleet.
type plan struct {
	spec  fleet.Spec
	id    string
	ttl   time.Duration
	state balancer.State
	cap   int
	rule  healthcheck.Rule
	roots *x509.CertPool
}

func fleetKey(name string) string { return "fleet/" + name }
func stateKey(id string) string   { return "state/" + id }
func capKey(id string) string     { return "cap/" + id }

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

// plans merges the settings with the entries. Where both have a name, the settings win.
func (r *Roster) plans() []plan {
	plans, listed := make([]plan, 0, len(r.listed)), map[string]bool{}
	for _, l := range r.listed {
		plans = append(plans, r.plan(l.id, statefile.Entry{Fleet: l.spec}))
		listed[l.spec.Name] = true
	}
	for _, entry := range r.added() {
		if !listed[entry.Fleet.Name] {
			plans = append(plans, r.plan(entry.Fleet.Name, entry))
		}
	}
	return plans
}

func (r *Roster) plan(id string, entry statefile.Entry) plan {
	settings, spec := r.config.Settings, entry.Fleet
	spec.Interval = cmp.Or(spec.Interval, settings.CheckInterval)
	spec.Fall, spec.Rise = cmp.Or(spec.Fall, settings.CheckFall), cmp.Or(spec.Rise, settings.CheckRise)
	p := plan{spec: spec, id: id, ttl: entry.TTL, state: balancer.Ready, roots: r.roots(spec)}
	if spec.Disabled {
		p.state = balancer.Maint
	}
	p.state = cmp.Or(r.entries[stateKey(id)].State, p.state)

	own, override := cmp.Or(spec.Cap, settings.MaxConn), r.entries[capKey(id)]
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
	return p
}

// reconcile brings the pool, the probes and the view in line with the plans.
func (r *Roster) reconcile() {
	plans, before := r.plans(), r.view.Load()
	members, targets := make([]*member, len(plans)), make([]balancer.Target, len(plans))
	beliefs := map[string]balancer.Belief{}
	for i, p := range plans {
		m := &member{plan: p}
		if old := before.byName[p.spec.Name]; old != nil && old.spec == p.spec && old.roots == p.roots {
			m.dialer = old.dialer // and its TLS session
		} else {
			m.dialer = dial.New(p.spec, p.roots, r.config.Settings.ConnectTimeout, r.config.Relay)
		}
		if memory, ok := r.recall(p); ok {
			beliefs[p.spec.Name] = memory.Belief
		}
		members[i] = m
		targets[i] = balancer.Target{
			Name: p.spec.Name, Numbered: p.id != p.spec.Name, URL: p.spec.URL(), Cap: p.cap, State: p.state, Dialer: m.dialer, NoQueue: r.config.Workers,
		}
	}

	previous := make(map[*balancer.Fleet]*member, len(before.members))
	for _, m := range before.members {
		previous[m.fleet] = m
	}
	after := &view{members: members, byName: make(map[string]*member, len(members)), byFleet: make(map[*balancer.Fleet]*member, len(members))}
	for i, f := range r.config.Pool.Configure(targets, beliefs) {
		m := members[i]
		m.fleet, after.byName[m.spec.Name], after.byFleet[f] = f, m, m
		r.watch(m, previous[f])
		delete(previous, f)
	}
	for _, m := range previous {
		m.stopProbes()
	}
	r.inherited = nil
	r.view.Store(after)

	if r.probing {
		r.startProbes(members)
	}
}

// recall returns what to believe of a fleet that is new to this process, unless it
// is the default: usable at once.
func (r *Roster) recall(p plan) (Memory, bool) {
	if memory, ok := r.inherited[p.spec.Endpoint()]; ok {
		return memory, true
	}
	// What registers itself, or turns up on a running host, may not be listening yet.
	if r.probing && (p.ttl > 0 || r.config.Workers) {
		return Memory{Health: healthcheck.Status{Reason: "waiting for its first probe", Since: time.Now()}}, true
	}
	return Memory{Health: healthcheck.Status{Up: true, Since: time.Now()}}, false
}
