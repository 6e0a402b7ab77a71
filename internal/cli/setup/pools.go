package setup

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/printable"
)

var notInName = regexp.MustCompile(`[^a-z0-9_.:-]`)

// pool is a pool of the fleets file. A backend's fleets are in its first pool. If one
// list of hosts and routes cannot state all its calls, further pools overflow to that one.
type pool struct {
	name string
	destination
	hosts, routes []string
	overflow      string
	settings      settings
	fleets        []listed
}

// groupMatches joins the matches into as few pools as can state them.
func (l *layout) groupMatches() (pools []*pool) {
	var byHost []*pool
	for _, m := range l.matches {
		i := slices.IndexFunc(byHost, func(p *pool) bool { return p.destination == m.destination && p.hosts[0] == m.host })
		if i < 0 {
			i, byHost = len(byHost), append(byHost, &pool{destination: m.destination, hosts: []string{m.host}})
		}
		byHost[i].routes = append(byHost[i].routes, cmp.Or(m.path, "/"))
	}
	for _, p := range byHost {
		i := slices.IndexFunc(pools, func(q *pool) bool {
			return q.destination == p.destination && q.hosts[0] != "" && slices.Equal(q.routes, p.routes)
		})
		if i < 0 {
			pools = append(pools, p)
		} else {
			pools[i].hosts = append(pools[i].hosts, p.hosts...)
		}
	}
	return pools
}

// planPools converts the backends. The first pool is the default one.
func (im importer) planPools(l leg, lay *layout) ([]*pool, error) {
	pools := append([]*pool{{name: fleet.DefaultPool, destination: destination{backend: lay.main}}}, lay.groupMatches()...)
	taken := []string{fleet.DefaultPool}
	if lay.main != nil {
		im.set("BACKEND_NAME", lay.main.name)
		taken = append(taken, strings.ToLower(lay.main.name))
	}
	for i, p := range pools {
		if p.name == "" {
			p.name = freePoolName(p.backend, taken)
			taken = append(taken, p.name)
		}
		if p.backend == nil {
			continue
		}
		if first := slices.IndexFunc(pools, func(q *pool) bool { return q.backend == p.backend }); first < i {
			p.overflow, p.settings = pools[first].name, im.retries(p.backend)
			continue
		}
		var err error
		if p.fleets, err = im.fleetsOf(p.backend, l.bind); err != nil {
			return nil, err
		}
		p.settings = append(im.probes(p.backend), im.retries(p.backend)...)
		p.shareFleets(pools[:i])
		im.keepApart(p, pools[:i])
	}
	return pools, nil
}

// freePoolName returns a name that is like the backend's.
func freePoolName(backend *section, taken []string) string {
	const longest = 50 // leaves room for a number, and for the pool of its backup servers
	base := "refused"
	if backend != nil {
		base = notInName.ReplaceAllString(strings.ToLower(backend.name), "_")
		base = strings.ReplaceAll(base[:min(len(base), longest)], fleet.BackupSuffix, "_backup")
	}
	name := base
	for n := 2; slices.Contains(taken, name); n++ {
		name = fmt.Sprint(base, "-", n)
	}
	return name
}

// shareFleets lets p overflow to an earlier pool that has the same servers, or the same
// backup servers: a fleet is in only one pool.
func (p *pool) shareFleets(earlier []*pool) {
	isBackup := func(f listed) bool { return f.Backup }
	backups := func(fleets []listed) []listed {
		return slices.DeleteFunc(slices.Clone(fleets), func(f listed) bool { return !f.Backup })
	}
	for _, other := range earlier {
		switch {
		case sameFleets(p.fleets, other.fleets):
			p.fleets, p.overflow = nil, other.name
		case sameFleets(backups(p.fleets), backups(other.fleets)):
			p.fleets, p.overflow = slices.DeleteFunc(p.fleets, isBackup), other.name+fleet.BackupSuffix
		}
	}
}

func sameFleets(a, b []listed) bool {
	isMissing := func(f listed) bool {
		return !slices.ContainsFunc(b, func(g listed) bool { return g.ID() == f.ID() && g.Backup == f.Backup })
	}
	return len(a) > 0 && len(a) == len(b) && !slices.ContainsFunc(a, isMissing)
}

// keepApart gives p's fleets names and addresses that no earlier pool has.
func (im importer) keepApart(p *pool, earlier []*pool) {
	names, addresses := map[string]bool{}, map[string]*directive{}
	for _, other := range earlier {
		for _, f := range other.fleets {
			names[f.Name], addresses[string(f.ID())] = true, f.from
		}
	}
	var kept []listed
	for _, f := range p.fleets {
		if first := addresses[string(f.ID())]; first != nil {
			im.cannotConvert(f.from, fmt.Sprintf("a fleet is in only one pool, and line %d has this one too", first.line))
			continue
		}
		if names[f.Name] {
			im.warn("line %d: another backend has a server %s, so this one is named %s-%[2]s", f.from.line, printable.String(f.Name), p.name)
			f.Name = p.name + "-" + f.Name
		}
		kept = append(kept, f)
	}
	p.fleets = kept
}

// writePools plans the fleets file. The settings of a lone pool go in the settings file.
func (im importer) writePools(pools []*pool) {
	text := []string{fleetsHeader}
	for _, p := range pools {
		if len(pools) == 1 {
			im.settings = append(im.settings, p.settings...)
		} else if p.backend != nil || p.name != fleet.DefaultPool {
			text = append(text, "\n", p.line())
		}
		for _, f := range p.fleets {
			text = append(text, serverLine(f.Spec))
		}
		im.Fleets += len(p.fleets)
		if p.settings.get("CHECK_HEADERS") != "" {
			im.hasProbeHeaders = true
			im.warnOnce("CHECK_HEADERS may hold a secret; let the group callgate read %s and %s", SettingsFile, FleetsFile)
		}
	}
	im.fleets = strings.Join(text, "")
}

func (p *pool) line() string {
	keys := settings{{name: "host", value: strings.Join(p.hosts, ",")}}
	if isWholeHost := keys[0].value != "" && slices.Equal(p.routes, []string{"/"}); !isWholeHost {
		keys.set("route", strings.Join(p.routes, ","))
	}
	keys.set("overflow", p.overflow)
	line := "pool " + p.name
	for _, key := range append(keys, p.settings...) {
		if key.value != "" {
			line += " " + config.PoolKey(key.name) + "=" + quote(key.value)
		}
	}
	return line + "\n"
}

// writeCarriers plans a carriers file, unless everyone may use every route.
func (im importer) writeCarriers(lay *layout, pools []*pool) {
	var lines []string
	for access, routes := range lay.access {
		var limits []string // to the pools that these routes are for
		if len(lay.access) > 1 {
			var names []string
			for _, p := range pools {
				if p.access == access {
					names = append(names, p.name)
				}
			}
			limits = []string{"pool=" + strings.Join(names, ",")}
		} else if !slices.ContainsFunc(routes, func(r route) bool { return !r.callers.equals(routes[0].callers) }) {
			if everyone().within(routes[0].callers) {
				return
			}
			routes = []route{{callers: routes[0].callers}}
		}
		for _, r := range routes {
			for _, g := range r.callers {
				words := slices.Concat([]string{fmt.Sprint("carrier", len(lines)+1)}, g.conditions(), limits)
				if r.path != "" {
					words = append(words, "route="+quote(r.path))
				}
				lines = append(lines, strings.Join(words, " ")+"\n")
			}
		}
	}
	im.carriers = carriersHeader + strings.Join(lines, "")
}
