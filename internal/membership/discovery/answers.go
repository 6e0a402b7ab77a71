// Package discovery turns the dns+ and dnssrv+ entries of a list into the fleets that
// the name server has for them.
package discovery

import (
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
// A fleet that is also listed by itself, or was found for an earlier entry, is there once.
func (a Answers) Expand(list []fleet.Spec) []fleet.Spec {
	names, addresses := map[string]bool{}, map[balancer.ID]bool{}
	for _, entry := range list {
		if entry.Lookup == "" {
			names[entry.Name], addresses[entry.ID()] = true, true
		}
	}
	fleets := make([]fleet.Spec, 0, len(list))
	for _, entry := range list {
		if entry.Lookup == "" {
			fleets = append(fleets, entry)
			continue
		}
		for host, addr := range a.addresses(entry) {
			found := entry.At(host, addr)
			found.Unlisted = a.isEmpty(host) || a.isEmpty(nameOf(entry))
			if addresses[found.ID()] {
				continue
			}
			if names[found.Name] {
				found.Name = fleet.Distinguish(found.Name, string(found.ID()))
			}
			names[found.Name], addresses[found.ID()] = true, true
			fleets = append(fleets, found)
		}
	}
	return fleets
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
