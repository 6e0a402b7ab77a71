// Package discovery turns the dns+ and dnssrv+ entries of a list into the fleets that
// the name server has for them.
package discovery

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"net"
	"net/netip"
	"strconv"

	"callgate/balancer"
	"callgate/internal/fleet"
)

// Answers has the last good answer to each question, such as "A bots.example.svc".
// A record is an IP address, or for SRV a host:port; they are sorted. Answers are
// replaced and never changed, and are sent to the next process in an upgrade.
type Answers map[string][]string

// The types of record.
const (
	typeA    = "A "
	typeAAAA = "AAAA "
	typeSRV  = "SRV "
	// typeEmpty is ours. A name has such a record while DNS has none for it, and its
	// other answers are only kept from before.
	typeEmpty = "EMPTY "
)

// Expand returns list with each entry that is looked up replaced by its fleets.
func (a Answers) Expand(list []fleet.Spec) []fleet.Spec {
	fleets, _ := a.expand(list)
	return fleets
}

// expand has a fleet once, if it is also listed by itself or was found for an earlier entry.
// It says if that takes fleets from an entry of another pool.
func (a Answers) expand(list []fleet.Spec) (fleets []fleet.Spec, overlap string) {
	var (
		names   = map[string]bool{}
		owners  = map[balancer.ID]fleet.Spec{} // the entry that each comes from
		found   = make([][]fleet.Spec, len(list))
		poolsAt = map[string]string{} // by what tells fleets apart, for those that DNS now lists
	)
	for i, entry := range list {
		if entry.Lookup == "" {
			names[entry.Name], owners[entry.ID()] = true, entry
			continue
		}
		for host, addr := range a.addresses(entry) {
			one := entry.At(host, addr)
			one.Unlisted = a.isEmpty(host) || a.isEmpty(nameOf(entry))
			if !one.Unlisted {
				poolsAt[endpoint(one)] = one.Pool
			}
			found[i] = append(found[i], one)
		}
	}
	fleets = make([]fleet.Spec, 0, len(list))
	for i, entry := range list {
		if entry.Lookup == "" {
			fleets = append(fleets, entry)
		}
		for _, one := range found[i] {
			// A stopped pod's address soon goes to another, which may be another kind of bot.
			pool, isListed := poolsAt[endpoint(one)]
			isReused := one.Unlisted && isListed && pool != one.Pool
			owner, isOwned := owners[one.ID()]
			if isOwned && owner.Lookup != "" && owner.Pool != one.Pool && !one.Unlisted {
				overlap = cmp.Or(overlap, fmt.Sprintf("%s lacks the fleets that it shares with %s, since a fleet is in only one pool: "+
					"put the line that should have them first", entry.URL(), owner.URL()))
			}
			if isOwned || isReused {
				continue
			}
			if names[one.Name] {
				one.Name = fleet.Distinguish(one.Name, string(one.ID()))
			}
			names[one.Name], owners[one.ID()], fleets = true, entry, append(fleets, one)
		}
	}
	return fleets, overlap
}

// endpoint is the same for fleets that a connection cannot tell apart. Without TLS, no name is verified.
func endpoint(f fleet.Spec) string {
	if f.TLS && !f.SkipVerify {
		return string(f.ID())
	}
	return f.Address
}

func (a Answers) isEmpty(name string) bool { return len(a[typeEmpty+name]) > 0 }

// Over returns a, with the answers of older for the questions that a lacks.
func (a Answers) Over(older Answers) Answers {
	both := make(Answers, len(older))
	maps.Copy(both, older)
	maps.Copy(both, a)
	return both
}

// addresses yields each address that entry leads to, with the name that has it.
func (a Answers) addresses(entry fleet.Spec) iter.Seq2[string, netip.AddrPort] {
	return func(yield func(string, netip.AddrPort) bool) {
		for host, port := range a.hosts(entry) {
			for _, recordType := range []string{typeA, typeAAAA} {
				for _, record := range a[recordType+host] {
					if addr, err := netip.ParseAddr(record); err == nil && !yield(host, netip.AddrPortFrom(addr, port)) {
						return
					}
				}
			}
		}
	}
}

// hosts yields the names whose addresses are entry's fleets, each with its port.
func (a Answers) hosts(entry fleet.Spec) iter.Seq2[string, uint16] {
	targets := []string{entry.Address}
	if entry.Lookup == fleet.ByService {
		targets = a[typeSRV+nameOf(entry)]
	}
	return func(yield func(string, uint16) bool) {
		for _, target := range targets {
			host, text, _ := net.SplitHostPort(target)
			if port, err := strconv.ParseUint(text, 10, 16); err == nil && !yield(host, uint16(port)) {
				return
			}
		}
	}
}

// count returns the number of addresses that list leads to.
func (a Answers) count(list ...fleet.Spec) (n int) {
	for _, entry := range list {
		if entry.Lookup == "" {
			n++
			continue
		}
		for host := range a.hosts(entry) {
			n += len(a[typeA+host]) + len(a[typeAAAA+host])
		}
	}
	return n
}

// usedBy returns the answers that list leads to.
func (a Answers) usedBy(list []fleet.Spec) Answers {
	used := Answers{}
	keep := func(name string, types ...string) {
		for _, recordType := range types {
			if records, answered := a[recordType+name]; answered {
				used[recordType+name] = records
			}
		}
		if a.isEmpty(name) {
			used[typeEmpty+name] = a[typeEmpty+name]
		}
	}
	for _, entry := range list {
		if entry.Lookup == "" {
			continue
		}
		keep(nameOf(entry), typeSRV)
		for host := range a.hosts(entry) {
			keep(host, typeA, typeAAAA)
		}
	}
	return used
}

func nameOf(entry fleet.Spec) string {
	name, _, _ := net.SplitHostPort(entry.Address)
	return name
}
