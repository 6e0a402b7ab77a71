package setup

import (
	"net"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/fleet"
)

// hostFetch matches the ways to read the name that was called. It captures the method, if that is part of the name.
var hostFetch = regexp.MustCompile(`(?i)^(?:(?:req\.)?f?hdr(?:_(beg|end|dom))?\(host\)|ssl_fc_sni(?:_(end))?)` +
	`(?:,(?:lower|host_only|(?:field|word)\(1,:\)))*$`)

// hostsOf returns the hosts that a criterion looks for, as a pool line has them. It
// reports false if a pool could not take the same calls.
func hostsOf(c criterion) (hosts []string, ok bool) {
	for _, pattern := range c.patterns {
		if name, _, err := net.SplitHostPort(pattern); err == nil {
			pattern = name
		}
		name, isSuffix := strings.CutPrefix(pattern, ".")
		host, err := fleet.ParseHost(name)
		// The start of a name, such as "ws." or "staging", stands for hosts that we cannot list.
		isWhole := strings.Contains(strings.Trim(name, "."), ".") && !strings.HasSuffix(name, ".")
		switch {
		case err != nil:
			return nil, false
		case c.method == "str" && !isSuffix, c.method == "beg" && !isSuffix && isWhole:
			hosts = append(hosts, host)
		case c.method == "end" && isSuffix:
			hosts = append(hosts, "*."+host)
		case (c.method == "end" || c.method == "dom") && isWhole:
			hosts = append(hosts, host, "*."+host)
		default:
			return nil, false
		}
	}
	return hosts, true
}

// covers reports whether a pool with the host pattern takes the calls for host.
func covers(pattern, host string) bool {
	_, parent, _ := strings.Cut(host, ".")
	return pattern == host || pattern == "*."+parent
}

func (e *evaluation) testHost(c criterion) (s split, known bool) {
	hosts, known := hostsOf(c)
	for _, host := range hosts {
		if strings.HasPrefix(host, "*.") {
			e.warnOnce("line %d: %s covers one more label only, where HAProxy took any number", e.rule.line, host)
		}
		if !slices.Contains(e.hosts, host) {
			e.hosts = append(e.hosts, host)
		}
	}
	return constant(slices.ContainsFunc(hosts, func(pattern string) bool { return covers(pattern, e.host) })), known
}
