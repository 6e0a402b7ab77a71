// Package pools says which pool a call meets, and which pools it may then go to.
// To the balancer a pool is a group of fleets, and a call's list of pools is its way.
package pools

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/fleet"
)

// allCalls is a canary's share at 100%. A share is in hundredths of a percent.
const allCalls = 10_000

var probeSetting = regexp.MustCompile(`CALLGATE_CHECK_\w+`)

// Pool is a set of fleets, with the calls that it takes. It never changes: a reload makes new ones.
type Pool struct {
	Name string
	// Settings are those of the process, with the pool's own values in place.
	Settings       *config.Settings
	HasOwnSettings bool
	Routes         []string
	Hosts          []string // in lower case; one may start with "*."
	// Register says that a register token may add fleets to it.
	Register bool

	Overflow *Pool
	Canary   *Pool
	// Backup has the pool's backup servers, and BackupOf leads back from there.
	Backup, BackupOf *Pool

	share         uint64
	listsWebhooks bool           // on its own line
	isUsed        bool           // as an overflow or a canary
	calls         *atomic.Uint64 // that have met it, or the pool that it replaced

	overflows, canaryFirst, canaryLast *balancer.Way
}

// Group returns the balancer's name for the pool.
func (p *Pool) Group() string { return fleet.Group(p.Name) }

// HasHostOrRoute reports whether the pool's line names calls of its own.
func (p *Pool) HasHostOrRoute() bool { return len(p.Hosts)+len(p.Routes) > 0 }

// Percent returns the canary's share of the pool's calls.
func (p *Pool) Percent() float64 { return float64(p.share) * 100 / allCalls }

// Overflows returns the pool and then its overflows, for what never goes to a canary.
func (p *Pool) Overflows() *balancer.Way { return p.overflows }

// Reach returns the groups to which any of the pool's calls may go.
func (p *Pool) Reach() []string { return cmp.Or(p.canaryLast, p.overflows).Groups }

// NextWay returns the list of one more call. A call is the canary's when it makes the
// canary's due a whole number higher, which spreads those calls evenly.
func (p *Pool) NextWay() *balancer.Way {
	if p.share == 0 {
		return p.overflows
	}
	if n := p.calls.Add(1); n*p.share/allCalls > (n-1)*p.share/allCalls {
		return p.canaryFirst
	}
	return p.canaryLast
}

// Role says why a call that met the pool is on a fleet of group: "canary", "overflow",
// or nothing if that is the pool's own.
func (p *Pool) Role(group string) string {
	switch {
	case group == p.Group():
		return ""
	case p.share > 0 && group == p.Canary.Group():
		return "canary"
	default:
		return "overflow"
	}
}

// Takes says in words which calls the pool takes first, and where else they may go.
func (p *Pool) Takes() string {
	var own []string
	if len(p.Hosts) > 0 {
		own = append(own, "for "+strings.Join(p.Hosts, ", "))
	}
	if len(p.Routes) > 0 {
		own = append(own, "on "+strings.Join(p.Routes, ", "))
	}
	var parts []string
	switch {
	case len(own) > 0 && p.Name == fleet.DefaultPool:
		parts = append(parts, "calls "+strings.Join(own, " ")+", and those that meet no other pool")
	case len(own) > 0:
		parts = append(parts, "calls "+strings.Join(own, " "))
	case p.Name == fleet.DefaultPool:
		parts = append(parts, "calls that meet no other pool")
	case p.BackupOf != nil:
		parts = append(parts, "the first overflow of "+p.BackupOf.Name)
	case p.isUsed:
		parts = append(parts, "only overflow or canary calls")
	default:
		parts = append(parts, "no calls, as it has no route or host, and no pool sends it any")
	}
	if p.Canary != nil {
		parts = append(parts, fmt.Sprintf("%s%% go to the canary %s", strconv.FormatFloat(p.Percent(), 'f', -1, 64), p.Canary.Name))
	}
	if p.Overflow != nil {
		parts = append(parts, "overflows to "+p.Overflow.Name)
	}
	return strings.Join(parts, "; ")
}

// makeWays lists the pools that p's calls may use. It reports false if p's overflows lead back to it.
func (p *Pool) makeWays() bool {
	var (
		groups []string
		seen   = map[*Pool]bool{}
		circle bool
		visit  func(*Pool)
	)
	visit = func(next *Pool) {
		if next == nil || seen[next] {
			circle = circle || next == p
			return
		}
		seen[next], groups = true, append(groups, next.Group())
		visit(next.Backup)
		visit(next.Overflow)
	}
	visit(p)

	p.overflows = &balancer.Way{Met: p.Group(), Groups: groups}
	if p.share > 0 {
		canary := p.Canary.Group()
		others := slices.DeleteFunc(slices.Clone(groups), func(group string) bool { return group == canary })
		p.canaryFirst = &balancer.Way{Met: p.Group(), Groups: slices.Concat([]string{canary}, others)}
		p.canaryLast = p.overflows
		if !seen[p.Canary] {
			p.canaryLast = &balancer.Way{Met: p.Group(), Groups: slices.Concat(groups, []string{canary})}
		}
	}
	return !circle
}

// passWaysTo notes in ways which of newer's takes the place of each of p's.
func (p *Pool) passWaysTo(newer *Pool, ways map[*balancer.Way]*balancer.Way) {
	if p == newer {
		return
	}
	ways[p.overflows] = newer.overflows
	if p.share > 0 {
		ways[p.canaryFirst] = cmp.Or(newer.canaryFirst, newer.overflows)
	}
	if p.share > 0 && p.canaryLast != p.overflows { // webhooks and picks have that one too
		ways[p.canaryLast] = cmp.Or(newer.canaryLast, newer.overflows)
	}
}

// Reword makes advice that names a setting for probes name the pool's own key instead:
// the setting would change every pool.
func (p *Pool) Reword(advice string) string {
	if p.BackupOf != nil && p.Settings == p.BackupOf.Settings {
		p = p.BackupOf
	}
	reworded := probeSetting.ReplaceAllStringFunc(advice, config.PoolKey)
	if isPlainDefault := p.Name == fleet.DefaultPool && !p.HasOwnSettings; isPlainDefault || reworded == advice {
		return advice
	}
	return reworded + " on the line of the pool " + p.Name
}
