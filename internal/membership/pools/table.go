package pools

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"callgate/balancer"
	"callgate/internal/fleet"
	"callgate/internal/printable"
	"callgate/internal/wire/httpwire"
)

// Table is all the pools of one reading of the fleets file. It is safe for concurrent use.
type Table struct {
	all          []*Pool
	byName       map[string]*Pool
	byMatch      map[match]*Pool
	longestRoute int
}

// match is one host and route of a pool. Either is empty if the pool has none.
type match struct{ host, route string }

// All returns the default pool, then the others as they are written, each before its backup servers.
func (t *Table) All() []*Pool { return t.all }

// Default returns the pool of the calls that meet no other.
func (t *Table) Default() *Pool { return t.all[0] }

// Named returns the pool with a name in any letter case, or nil. With no name it is the default.
func (t *Table) Named(name string) *Pool { return t.byName[fleet.PoolName(strings.ToLower(name))] }

// Find is Named for a name that a user has given.
func (t *Table) Find(name string) (*Pool, error) {
	if pool := t.Named(name); pool != nil {
		return pool, nil
	}
	return nil, fmt.Errorf("there is no pool %s: it needs a pool line in CALLGATE_FLEETS_FILE", printable.Excerpt(name))
}

// OwnRoutes returns the pools' routes that are outside CALLGATE_ROUTES.
func (t *Table) OwnRoutes() (own []string) {
	for _, pool := range t.all {
		for _, route := range pool.Routes {
			if !pool.isGeneral(route) {
				own = append(own, route)
			}
		}
	}
	return own
}

// isGeneral reports whether route is within CALLGATE_ROUTES.
func (p *Pool) isGeneral(route string) bool {
	return slices.ContainsFunc(p.Settings.Routes, func(general string) bool { return httpwire.PathWithin(route, general) })
}

// Match returns the pool that a call meets, and the route of that pool which has the path,
// if one does. onRoute says that the path is within CALLGATE_ROUTES. If it is not, only
// a pool's own route makes it a call's path, and without one the pool is nil.
func (t *Table) Match(host, path string, onRoute bool) (pool *Pool, route string) {
	if len(t.byMatch) > 0 {
		host = bareHost(host)
		if pool, route = t.matchPath(path, onRoute, host, wildcardOf(host)); pool != nil {
			return pool, route
		}
		if pool, route = t.matchPath(path, onRoute, ""); pool != nil {
			return pool, route
		}
	}
	if onRoute {
		return t.Default(), ""
	}
	return nil, ""
}

// matchPath looks for the longest route with any of hosts. At equal length the first host wins.
func (t *Table) matchPath(path string, onRoute bool, hosts ...string) (*Pool, string) {
	find := func(route string) *Pool {
		for _, host := range hosts {
			if pool := t.byMatch[match{host, route}]; pool != nil {
				return pool
			}
		}
		return nil
	}
	for end := min(len(path), t.longestRoute); end > 0; end-- {
		endsASegment := end == len(path) || path[end] == '/' || path[:end] == "/"
		if !endsASegment {
			continue
		}
		if pool := find(path[:end]); pool != nil {
			return pool, path[:end]
		}
	}
	if !onRoute {
		return nil, ""
	}
	return find(""), ""
}

// bareHost returns a Host header as a pool line has it.
func bareHost(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// wildcardOf returns the pattern that covers host, or host itself if none can.
func wildcardOf(host string) string {
	if label, rest, found := strings.Cut(host, "."); found && label != "" {
		return "*." + rest
	}
	return host
}

// Continue carries on older's count of each pool's calls, so that reloads do not change
// a canary's share. It must be called before t is in use. It returns the new list for each
// old one, for the calls that still look for a fleet.
func (t *Table) Continue(older *Table) map[*balancer.Way]*balancer.Way {
	ways := map[*balancer.Way]*balancer.Way{}
	for _, before := range older.all {
		if pool := t.byName[before.Name]; pool != nil {
			pool.calls = before.calls
			before.passWaysTo(pool, ways)
		} else if heir := t.heirOf(before); heir != nil {
			before.passWaysTo(heir, ways)
		}
	}
	return ways
}

// heirOf returns the one pool that now meets all the calls of a pool that is gone, or nil.
func (t *Table) heirOf(gone *Pool) (heir *Pool) {
	for _, host := range orAny(gone.Hosts) {
		for _, route := range orAny(gone.Routes) {
			taker := t.byMatch[match{host, route}]
			if host == "" && route != "" { // a host's calls may now be spread over many routes
				taker, _ = t.Match("", route, gone.isGeneral(route))
			}
			if isSecondTaker := heir != nil && taker != heir; taker == nil || isSecondTaker {
				return nil
			}
			heir = taker
		}
	}
	return heir
}
