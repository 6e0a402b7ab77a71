package fleet

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"strings"
)

// MaxLookups is the most names that a list may have to look up.
const MaxLookups = 100

// Lookup says how an entry of a list stands for many fleets. It is empty for one fleet.
type Lookup string

// Each is written before the scheme, as in dns+https://bots.example.svc:8443.
const (
	// ByAddress makes a fleet of each A and AAAA record.
	ByAddress Lookup = "dns+"
	// ByService does the same for each target of the SRV records, which give the ports.
	ByService Lookup = "dnssrv+"
)

func cutLookup(s string) (Lookup, string) {
	for _, lookup := range []Lookup{ByAddress, ByService} {
		if strings.HasPrefix(strings.ToLower(s), string(lookup)) {
			return lookup, s[len(lookup):]
		}
	}
	return "", s
}

// parseLookup reads the URL that follows dns+ or dnssrv+.
func parseLookup(lookup Lookup, url string) (Spec, error) {
	spec, err := parseURL(url)
	if err != nil {
		return Spec{}, err
	}
	spec.Lookup = lookup
	_, authority, found := strings.Cut(url, "://")
	if _, err := netip.ParseAddr(spec.Host()); err == nil {
		return Spec{}, errors.New("an IP address needs no lookup: remove " + string(lookup))
	}
	if !found {
		authority = url
	}
	if lookup == ByService && strings.Contains(authority, ":") {
		return Spec{}, errors.New("the SRV records give the ports: remove the port")
	}
	return spec, nil
}

// At returns the fleet that a lookup of host has found at addr. Its name depends on
// nothing else that was found, so it is the same in every process and at every time.
func (s Spec) At(host string, addr netip.AddrPort) Spec {
	found := s
	found.Lookup, found.Address = "", addr.String()
	found.SNI = cmp.Or(s.SNI, strings.TrimSuffix(host, "."))
	found.Source = s.URL() + " in " + s.Source

	listed, _, _ := net.SplitHostPort(s.Address)
	labels := strings.Split(listed, ".")
	for len(labels) > 1 && strings.HasPrefix(labels[0], "_") { // an SRV name's service and protocol
		labels = labels[1:]
	}
	found.Name = cmp.Or(s.Name, labels[0]) + "-" + strings.NewReplacer("[", "", "]", "").Replace(found.Address)
	if CheckName(found.Name) != nil {
		found.Name = Distinguish(cmp.Or(s.Name, labels[0], "fleet"), string(found.ID()))
	}
	return found
}
