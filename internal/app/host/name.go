package host

import (
	"cmp"
	"net/netip"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"callgate/internal/fleet"
)

var (
	lastNumber = regexp.MustCompile(`([0-9]+)[^0-9]*$`)
	notInName  = regexp.MustCompile(`[^A-Za-z0-9_.:-]`)
)

// workerID returns the number in the name of a worker's socket or container. For a
// worker without one it returns the name itself.
func workerID(spec fleet.Spec) string {
	name, numbered := strings.TrimSuffix(filepath.Base(spec.Address), ".sock"), filepath.Base(spec.Address)
	if spec.Network != "unix" {
		if _, err := netip.ParseAddr(spec.Host()); err == nil {
			return validName(spec.Address)
		}
		numbered, _, _ = strings.Cut(spec.Host(), ".")
	}
	if match := lastNumber.FindStringSubmatch(numbered); match != nil {
		return validName(cmp.Or(strings.TrimLeft(match[1], "0"), "0"))
	}
	return validName(name)
}

// compareIDs orders ids by their numbers, and puts those without one last.
func compareIDs(a, b string) int {
	number := func(id string) uint64 {
		digits, _, _ := strings.Cut(id, "-")
		if n, err := strconv.ParseUint(digits, 10, 63); err == nil {
			return n
		}
		return 1 << 63
	}
	return cmp.Or(cmp.Compare(number(a), number(b)), strings.Compare(a, b))
}

// fleetName returns the name under which a host registers: its URL without the scheme.
func fleetName(publicURL string) string {
	_, authority, _ := strings.Cut(publicURL, "://")
	return validName(authority)
}

// validName returns text itself if [fleet.CheckName] accepts it, and otherwise
// something like it that is accepted.
func validName(text string) string {
	if fleet.CheckName(text) == nil {
		return text
	}
	return fleet.Distinguish(notInName.ReplaceAllString(text, "_"), text)
}
