package setup

import (
	"net/netip"
	"slices"
	"strings"

	"go4.org/netipx"
)

// maxGroups bounds the work, since each rule can multiply the groups.
const maxGroups = 2000

// callers is a set of requests: those in any of its groups. Nil is nobody.
type callers []group

// group is the requests that meet all of its conditions. Without doubts, it can be
// written as one line of a carriers file.
type group struct {
	from   *netipx.IPSet
	needs  []string // conditions, as the carriers file has them; sorted
	doubts []doubt
}

// doubt is a condition that a carriers file cannot state.
type doubt struct {
	rule *directive
	why  string
	// lacks is set if the condition is that the request does not meet this one.
	lacks string
}

func anyAddress() *netipx.IPSet {
	var b netipx.IPSetBuilder
	b.Complement()
	return setOf(&b)
}

func setOf(b *netipx.IPSetBuilder) *netipx.IPSet {
	set, _ := b.IPSet() // only a prefix that is not valid fails, and each has been parsed
	return set
}

func everyone() callers { return callers{{from: anyAddress()}} }

func everyoneIf(holds bool) callers {
	if holds {
		return everyone()
	}
	return nil
}

func needing(condition string) callers {
	return callers{{from: anyAddress(), needs: []string{condition}}}
}

func doubted(d doubt) callers { return callers{{from: anyAddress(), doubts: []doubt{d}}} }

func (c callers) or(other callers) callers {
	union := slices.Clone(c)
	for _, g := range other {
		union = union.with(g)
	}
	return union
}

func (c callers) and(other callers) callers {
	var both callers
	for _, a := range c {
		for _, b := range other {
			if g, possible := a.and(b); possible && len(both) <= maxGroups {
				both = both.with(g)
			}
		}
	}
	return both
}

// with adds g in place, so that no group lies within another.
func (c callers) with(g group) callers {
	if i := slices.IndexFunc(c, func(h group) bool { return h.asksNoMoreThan(g) && g.asksNoMoreThan(h) }); i >= 0 {
		var b netipx.IPSetBuilder
		b.AddSet(g.from)
		b.AddSet(c[i].from)
		g.from = setOf(&b)
	}
	if slices.ContainsFunc(c, g.within) {
		return c
	}
	return append(slices.DeleteFunc(c, func(h group) bool { return h.within(g) }), g)
}

// within reports whether all of c is surely in other.
func (c callers) within(other callers) bool {
	return !slices.ContainsFunc(c, func(g group) bool { return !slices.ContainsFunc(other, g.within) })
}

func (c callers) equals(other callers) bool { return c.within(other) && other.within(c) }

// withoutDoubts takes every doubt to hold, and returns them too.
func (c callers) withoutDoubts() (sure callers, doubts []doubt) {
	for _, g := range c {
		doubts = append(doubts, g.doubts...)
		sure = sure.with(group{from: g.from, needs: g.needs})
	}
	return sure, doubts
}

func (g group) and(other group) (both group, possible bool) {
	var b netipx.IPSetBuilder
	b.AddSet(g.from)
	b.Intersect(other.from)
	both.from = setOf(&b)
	both.needs = slices.Compact(slices.Sorted(slices.Values(slices.Concat(g.needs, other.needs))))
	for _, d := range slices.Concat(g.doubts, other.doubts) {
		if slices.Contains(both.needs, d.lacks) {
			return both, false
		}
		if !slices.Contains(both.doubts, d) && !both.namesAnotherHost(d.lacks) {
			both.doubts = append(both.doubts, d)
		}
	}
	return both, len(both.from.Ranges()) > 0
}

// namesAnotherHost reports whether g rules the condition out: a request has one Host.
func (g group) namesAnotherHost(condition string) bool {
	const host = "header=Host:"
	return strings.HasPrefix(condition, host) && slices.ContainsFunc(g.needs, func(need string) bool {
		return strings.HasPrefix(need, host) && !strings.EqualFold(need, condition)
	})
}

func (g group) within(other group) bool {
	if !other.asksNoMoreThan(g) {
		return false
	}
	return !slices.ContainsFunc(g.from.Ranges(), func(r netipx.IPRange) bool { return !other.from.ContainsRange(r) })
}

// asksNoMoreThan leaves the addresses aside.
func (g group) asksNoMoreThan(other group) bool {
	return isSubset(g.needs, other.needs) && isSubset(g.doubts, other.doubts)
}

func isSubset[T comparable](part, whole []T) bool {
	return !slices.ContainsFunc(part, func(item T) bool { return !slices.Contains(whole, item) })
}

// conditions returns the group in the words of a carriers file.
func (g group) conditions() []string {
	if g.from.Equal(anyAddress()) {
		return g.needs
	}
	var networks []string
	for _, network := range g.from.Prefixes() {
		if network.IsSingleIP() && !network.Addr().Is4In6() {
			networks = append(networks, network.Addr().String())
		} else if !network.Addr().Is4In6() { // which the file would read as IPv4
			networks = append(networks, network.String())
		}
	}
	return append([]string{"from=" + strings.Join(networks, ",")}, g.needs...)
}

// fromNetworks returns the callers that HAProxy finds in the networks, and the rest.
func fromNetworks(networks []netip.Prefix) (in, out callers) {
	var listed, others netipx.IPSetBuilder
	others.Complement()
	mapped := netip.MustParsePrefix("::ffff:0:0/96")
	for _, network := range networks {
		listed.AddPrefix(network)
		if network.Overlaps(mapped) { // HAProxy tries an IPv4 caller in this form too
			v4 := network.Addr().As16()
			network = netip.PrefixFrom(netip.AddrFrom4([4]byte(v4[12:])), max(network.Bits()-mapped.Bits(), 0)).Masked()
			listed.AddPrefix(network)
		}
		if network.Addr().Is4() { // and a 6to4 caller by the IPv4 address within
			v4 := network.Addr().As4()
			others.RemovePrefix(netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 0x02, v4[0], v4[1], v4[2], v4[3]}), 16+network.Bits()))
		}
	}
	others.RemoveSet(setOf(&listed))
	return everyone().and(callers{{from: setOf(&listed)}}), everyone().and(callers{{from: setOf(&others)}})
}
