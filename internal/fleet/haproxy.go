package fleet

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"callgate/internal/printable"
)

const (
	// MaxCap is the highest cap on calls that a fleet can be given.
	MaxCap = 1_000_000
	// MaxStreak is the highest fall or rise.
	MaxStreak = 1000
	// MinInterval is the shortest time between probes.
	MinInterval = 10 * time.Millisecond
)

var (
	// honoured and takesValue sort the keywords of HAProxy's server line.
	honoured   = regexp.MustCompile(`^(verify|ca-file|crt|sni|check-sni|maxconn|inter|fall|rise)$`)
	takesValue = regexp.MustCompile(`^(addr|agent-(addr|inter|port|send)|alpn|check-(alpn|proto)|ciphers|ciphersuites|` +
		`cookie|crl-file|curves|downinter|error-limit|fastinter|guid|id|init-(addr|state)|log-proto|max-reuse|maxqueue|` +
		`minconn|namespace|npn|observe|on-(error|marked-down|marked-up)|pool-[a-z-]+|port|proto|proxy-v2-options|redir|` +
		`resolve-(net|opts|prefer)|resolvers|sigalgs|slowstart|socks4|source|ssl-(max|min)-ver|tcp-ut|track|verifyhost|weight|ws)$`)

	addressFamily = regexp.MustCompile(`(?i)^ipv[46]@`)
	fixedSNI      = regexp.MustCompile(`(?i)^str\((.*)\)$`)
	haproxyTime   = regexp.MustCompile(`^([0-9]{1,10})(us|ms|s|m|h|d)?$`)
)

// parseServer reads what follows "server". As in HAProxy, the fleet is plain
// HTTP unless the line says ssl. After dns+ or dnssrv+, a scheme decides if there is one.
func (l *list) parseServer(words []string) (Spec, error) {
	if len(words) < 2 {
		return Spec{}, errors.New("expected server NAME HOST:PORT, then keywords")
	}
	spec := l.defaults
	spec.Name, spec.Network = words[0], "tcp"
	if err := CheckName(spec.Name); err != nil {
		return Spec{}, err
	}
	if err := l.applyOptions(&spec, words[2:]); err != nil {
		return Spec{}, err
	}
	if lookup, url := cutLookup(words[1]); lookup != "" {
		if !spec.TLS && !strings.Contains(url, "://") {
			url = "http://" + url
		}
		entry, err := parseEntry(string(lookup) + url)
		if err != nil {
			return Spec{}, err
		}
		spec.Lookup, spec.Address, spec.TLS = lookup, entry.Address, entry.TLS
	} else {
		var err error
		if spec.Address, err = parseAddress(HAProxyAddress(words[1]), spec.defaultPort()); err != nil {
			return Spec{}, fmt.Errorf("%s: %w", printable.Excerpt(words[1]), err)
		}
	}
	if !spec.TLS {
		spec.SNI, spec.SkipVerify, spec.CAFile, spec.CertFile = "", false, "", ""
	}
	return spec, nil
}

// HAProxyAddress rewrites an address of HAProxy's for Go. There a family may
// come first, and the last colon starts the port even in a bare IPv6 address.
func HAProxyAddress(s string) string {
	s = addressFamily.ReplaceAllString(s, "")
	if i := strings.LastIndexByte(s, ':'); i > 0 {
		if ip, err := netip.ParseAddr(s[:i]); err == nil && ip.Is6() {
			return "[" + s[:i] + "]" + s[i:]
		}
	}
	return s
}

func (l *list) applyOptions(spec *Spec, words []string) error {
	for i := 0; i < len(words); i++ {
		switch keyword := strings.ToLower(words[i]); {
		case keyword == "check":
		case keyword == "ssl", keyword == "no-ssl":
			spec.TLS = keyword == "ssl"
		case keyword == "disabled", keyword == "enabled":
			spec.Disabled = keyword == "disabled"
		case keyword == "backup", keyword == "no-backup":
			spec.Backup = keyword == "backup"
		case keyword == "drained": // not HAProxy's
			spec.Drained = true
		case honoured.MatchString(keyword):
			i++
			if i == len(words) {
				return fmt.Errorf("%s needs a value", keyword)
			}
			if err := l.applyValue(spec, keyword, words[i]); err != nil {
				return fmt.Errorf("%s %s: %w", keyword, printable.Excerpt(words[i]), err)
			}
		default:
			l.warn("the keyword " + printable.Excerpt(keyword) + " is not supported and is ignored")
			if takesValue.MatchString(keyword) {
				i++
			}
		}
	}
	return nil
}

func (l *list) applyValue(spec *Spec, keyword, value string) (err error) {
	switch keyword {
	case "verify":
		spec.SkipVerify = strings.EqualFold(value, "none")
		if !spec.SkipVerify && !strings.EqualFold(value, "required") {
			return errors.New("expected none or required")
		}
	case "ca-file":
		spec.CAFile = value
		if strings.EqualFold(value, "@system-ca") {
			spec.CAFile = ""
		}
	case "crt":
		spec.CertFile = value
	case "sni":
		spec.SNI = ""
		match := fixedSNI.FindStringSubmatch(value)
		if match == nil {
			l.warn("sni " + printable.Excerpt(value) + " is ignored: only str(NAME) is supported, so the fleet's own host name is sent")
			return nil
		}
		spec.SNI, err = ParseHost(strings.TrimSuffix(match[1], "."))
	case "maxconn":
		if spec.Cap, err = ParseCount(value, 0, MaxCap); spec.Cap == 0 {
			l.warn("maxconn 0 does not lift the cap: CALLGATE_MAXCONN applies")
		}
	case "inter":
		if spec.Interval, err = ParseHAProxyTime(value); err == nil && spec.Interval < MinInterval {
			return fmt.Errorf("expected at least %v; a bare number is in milliseconds", MinInterval)
		}
	case "fall":
		spec.Fall, err = ParseCount(value, 1, MaxStreak)
	case "rise":
		spec.Rise, err = ParseCount(value, 1, MaxStreak)
	}
	return err
}

// ParseCount reads a whole number from least to most.
func ParseCount(s string, least, most int) (int, error) {
	n, err := strconv.Atoi(s)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("expected a whole number from %d to %d", least, most)
	}
	return n, nil
}

// ParseHAProxyTime reads a time as HAProxy writes it: a whole number with a
// unit from us to d, or in milliseconds with none.
func ParseHAProxyTime(s string) (time.Duration, error) {
	const longest = 25 * 24 * time.Hour // just above HAProxy's own limit
	if match := haproxyTime.FindStringSubmatch(strings.ToLower(s)); match != nil {
		unit := map[string]time.Duration{
			"us": time.Microsecond, "": time.Millisecond, "ms": time.Millisecond,
			"s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
		}[match[2]]
		if n, err := strconv.ParseInt(match[1], 10, 64); err == nil && n <= int64(longest/unit) {
			return time.Duration(n) * unit, nil
		}
	}
	return 0, errors.New("expected a time such as 500ms or 2s, up to 25d")
}
