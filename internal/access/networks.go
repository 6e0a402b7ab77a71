package access

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
)

// networkIndex finds the lines that list an address. A lookup costs one map access
// for each prefix length in use, however many networks there are.
type networkIndex struct {
	lines              map[netip.Prefix][]int
	lengths4, lengths6 []int
}

func (x *networkIndex) add(network netip.Prefix, line int) {
	if x.lines == nil {
		x.lines = map[netip.Prefix][]int{}
	}
	if listed := x.lines[network]; len(listed) == 0 || listed[len(listed)-1] != line {
		x.lines[network] = append(listed, line)
	}
	if lengths := x.lengthsFor(network.Addr()); !slices.Contains(*lengths, network.Bits()) {
		*lengths = append(*lengths, network.Bits())
	}
}

func (x *networkIndex) lengthsFor(addr netip.Addr) *[]int {
	if addr.Is4() {
		return &x.lengths4
	}
	return &x.lengths6
}

// lookup returns a new slice, in no order.
func (x *networkIndex) lookup(addr netip.Addr) []int {
	var lines []int
	for _, bits := range *x.lengthsFor(addr) {
		network, _ := addr.Prefix(bits) // the length suits the family
		lines = append(lines, x.lines[network]...)
	}
	return lines
}

// ParseNetwork reads an address or a network. An IPv4-mapped one counts as IPv4.
func ParseNetwork(s string) (netip.Prefix, error) {
	const mappedBits = 96
	network, err := netip.ParsePrefix(s)
	if addr, notAddr := netip.ParseAddr(s); notAddr == nil {
		network, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil {
		const expected = "expected an IP address or a network, such as 198.51.100.0/24, or any"
		if len(s) < 50 && strings.ContainsAny(s, ".:") && strings.Trim(s, "0123456789abcdefABCDEF.:/-*") == "" {
			return network, errors.New(s + ": " + expected) // this is surely no secret
		}
		return network, errors.New(expected)
	}
	if network.Addr().Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network.Masked(), nil
}
