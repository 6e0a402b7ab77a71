package fleet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/idna"

	"callgate/balancer"
	"callgate/internal/printable"
)

const (
	maxURL  = 1024
	maxHost = 253
)

var (
	hostName = regexp.MustCompile(`^([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.?)+$`)
	// No top-level domain is a number, so this is a mistyped address or a port.
	numericEnd = regexp.MustCompile(`(^|\.)[0-9]+\.?$`)
)

// ParseURL reads host, host:port, or an https, wss, http or ws URL with no
// path. The scheme defaults to https. The result has no name.
func ParseURL(s string) (Spec, error) {
	spec, err := parseEntry(s)
	if err == nil && spec.Lookup != "" {
		return Spec{}, fmt.Errorf("%s: %w", printable.Excerpt(s),
			errors.New("this stands for many fleets: write it in CALLGATE_FLEETS or CALLGATE_FLEETS_FILE"))
	}
	return spec, err
}

// parseEntry is ParseURL for a list, where a URL may start with dns+ or dnssrv+.
func parseEntry(s string) (spec Spec, err error) {
	if lookup, url := cutLookup(strings.TrimSpace(s)); lookup == "" {
		spec, err = parseURL(url)
	} else {
		spec, err = parseLookup(lookup, url)
	}
	if err != nil {
		return Spec{}, fmt.Errorf("%s: %w", printable.Excerpt(s), err)
	}
	return spec, nil
}

func parseURL(s string) (Spec, error) {
	if len(s) > maxURL {
		return Spec{}, fmt.Errorf("longer than %d bytes", maxURL)
	}
	scheme, rest, found := strings.Cut(s, "://")
	if !found {
		scheme, rest = "https", s
	}
	spec := Spec{Network: "tcp"}
	switch strings.ToLower(scheme) {
	case "https", "wss":
		spec.TLS = true
	case "http", "ws":
	default:
		return Spec{}, errors.New("the scheme must be https, wss, http or ws")
	}
	rest = strings.TrimRight(rest, "/")
	switch {
	case strings.Contains(rest, "@"):
		return Spec{}, errors.New("a fleet's address cannot hold a user or a password")
	case strings.ContainsAny(rest, "/?#"):
		return Spec{}, errors.New("a fleet's address has no path or query: end it after the host or port")
	}
	var err error
	spec.Address, err = parseAddress(rest, spec.defaultPort())
	return spec, err
}

// parseAddress returns the one spelling of host or host:port.
func parseAddress(s, defaultPort string) (string, error) {
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		host, port = s, defaultPort
		if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
			host = s[1 : len(s)-1]
		}
	}
	if host, err = ParseHost(host); err != nil {
		return "", err
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", errors.New("the port must be a number from 1 to 65535")
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

// ParseHost returns an IP address in its usual form, or a host name in
// lower-case ASCII.
func ParseHost(s string) (string, error) {
	if ip, err := netip.ParseAddr(s); err == nil && hasPlainZone(ip) {
		return ip.Unmap().String(), nil
	}
	// Not strict, since containers' names have underscores.
	host, err := idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false)).ToASCII(s)
	if err != nil || len(host) > maxHost || !hostName.MatchString(host) || numericEnd.MatchString(host) {
		return "", errors.New("expected a host name or an IP address, such as fleet.example.com")
	}
	return host, nil
}

func hasPlainZone(ip netip.Addr) bool { return ip.Zone() == "" || CheckName(ip.Zone()) == nil }

// URL returns the fleet's address in canonical form, without a default port.
func (s Spec) URL() string {
	if s.Network == "unix" {
		return "unix:" + s.Address
	}
	scheme := "http://"
	if s.TLS {
		scheme = "https://"
	}
	return string(s.Lookup) + scheme + strings.TrimSuffix(s.Address, ":"+s.defaultPort())
}

// Host returns the name that the fleet is asked for and verified by: its SNI,
// or else the host in its address. For a socket that is localhost.
func (s Spec) Host() string {
	if s.SNI != "" {
		return s.SNI
	}
	host, _, err := net.SplitHostPort(s.Address)
	if err != nil || s.Network == "unix" {
		return "localhost"
	}
	return strings.TrimSuffix(host, ".")
}

// ID is the same for two specs that lead to the same fleet. One host and port
// may serve several fleets, told apart by SNI.
func (s Spec) ID() balancer.ID {
	if s.Network == "unix" {
		return balancer.ID(s.URL())
	}
	return balancer.ID(string(s.Lookup) + strings.Replace(s.Address, ".:", ":", 1) + "/" + s.Host())
}

func (s Spec) defaultPort() string {
	if s.TLS {
		return "443"
	}
	return "80"
}
