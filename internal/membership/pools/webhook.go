package pools

import (
	"fmt"
	"slices"

	"callgate/internal/fleet"
	"callgate/internal/wire/httpwire"
)

// How well a pool's hosts fit a request's, from worst to best.
const (
	otherHost = iota
	anyHost
	wildcardHost
	exactHost
)

// MatchWebhook returns the pool that a webhook meets, or nil if none lists it. The best
// host comes first, then the longest listed path, then the longest route that has the path.
// After that the first pool wins, which is the default if it lists the webhook.
func (t *Table) MatchWebhook(host, method, path string) *Pool {
	var (
		met  *Pool
		best []int
	)
	host = bareHost(host)
	for _, pool := range t.all {
		fit := pool.fit(host)
		if fit == otherHost || !pool.takesWebhooks() {
			continue
		}
		for _, listed := range pool.Settings.Webhooks {
			if !listed.Takes(method, path) {
				continue
			}
			if rank := []int{fit, len(listed.Path), pool.longestRouteOf(path)}; slices.Compare(rank, best) > 0 {
				met, best = pool, rank
			}
		}
	}
	return met
}

// HasWebhooks reports whether any pool lists one.
func (t *Table) HasWebhooks() bool {
	return slices.ContainsFunc(t.all, func(p *Pool) bool { return len(p.Settings.Webhooks) > 0 })
}

// takesWebhooks is false for a pool that is only there for others' calls, and has
// merely inherited CALLGATE_WEBHOOKS.
func (p *Pool) takesWebhooks() bool {
	return p.listsWebhooks || p.Name == fleet.DefaultPool || p.HasHostOrRoute()
}

func (p *Pool) fit(host string) int {
	switch {
	case slices.Contains(p.Hosts, host):
		return exactHost
	case len(p.Hosts) == 0:
		return anyHost
	case slices.Contains(p.Hosts, wildcardOf(host)):
		return wildcardHost
	case p.Name == fleet.DefaultPool:
		return anyHost
	default:
		return otherHost
	}
}

func (p *Pool) longestRouteOf(path string) (longest int) {
	for _, route := range p.Routes {
		if route != "/" && httpwire.PathWithin(path, route) {
			longest = max(longest, len(route))
		}
	}
	return longest
}

// checkWebhooks refuses a webhook that an earlier pool's line would always get. A canary or
// an overflow may repeat the keys of the pool that it serves.
func (t *Table) checkWebhooks(d *draft) error {
	onlyServesOthers := d.isUsed && !d.HasHostOrRoute()
	if !d.listsWebhooks || onlyServesOthers {
		return nil
	}
	for _, other := range t.all[:slices.Index(t.all, d.Pool)] {
		sharesAHost := slices.ContainsFunc(orAny(d.Hosts), func(host string) bool { return slices.Contains(orAny(other.Hosts), host) })
		if !other.listsWebhooks || !sharesAHost {
			continue
		}
		for _, listed := range d.Settings.Webhooks {
			if slices.ContainsFunc(other.Settings.Webhooks, listed.Overlaps) && d.longestRouteOf(listed.Path) == other.longestRouteOf(listed.Path) {
				return fmt.Errorf("the pool %s already takes the webhook %s: give one of them another path or host", other.Name, listed)
			}
		}
	}
	return nil
}
