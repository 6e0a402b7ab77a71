package proxy

import (
	"net/http"
	"strings"

	"callgate/internal/membership/pools"
	"callgate/internal/wire/httpwire"
)

// meet finds the route that a request is on, and the pool that it meets there.
func (p *Proxy) meet(r *http.Request) (target, bool) {
	t, onRoute := parseTarget(p.Routes, r.RequestURI)
	policies := p.policies()
	path, _, _ := strings.Cut(r.RequestURI, "?")
	pool, route := policies.table.Match(httpwire.Host(r, p.TrustedProxies), path, onRoute)
	if pool == nil {
		return target{}, false
	}
	if !onRoute {
		t, _ = parseTarget([]string{route}, r.RequestURI)
	}
	t.pool, t.policy = pool, policies.byPool[pool]
	return t, true
}

// poolPolicies has the policy of each pool of one table.
type poolPolicies struct {
	table  *pools.Table
	byPool map[*pools.Pool]*Policy
}

// policies returns those of the pools that are in force. They are made once after each reload.
func (p *Proxy) policies() *poolPolicies {
	known := p.knownPolicies.Load()
	var table *pools.Table
	switch {
	case p.Roster != nil:
		table = p.Roster.Pools()
	case known != nil:
		table = known.table
	default:
		table = pools.OnlyDefault(&p.settings)
	}
	if known != nil && known.table == table {
		return known
	}

	known = &poolPolicies{table: table, byPool: map[*pools.Pool]*Policy{}}
	for _, pool := range table.All() {
		known.byPool[pool] = &p.Policy
		if pool.HasOwnSettings {
			known.byPool[pool] = new(NewPolicy(pool.Settings))
		}
	}
	p.knownPolicies.Store(known)
	return known
}
