package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/mail"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/internal/access"
	"callgate/internal/fleet"
	"callgate/internal/printable"
	"callgate/internal/textfile"
)

const (
	off      = "off"
	pemStart = "-----BEGIN"
)

// errUnset is for a value that says nothing, and so gives the default.
var errUnset = errors.New("expected a value")

// listOf parses items separated by commas or line ends, and drops repeats.
func listOf[T comparable](parseItem func(string) (T, error)) func(string) ([]T, error) {
	const maxItems = 10_000
	return func(s string) ([]T, error) {
		items := strings.FieldsFunc(s, func(r rune) bool { return r == ',' || r == '\n' })
		if len(items) > maxItems {
			return nil, fmt.Errorf("more than the limit of %d items", maxItems)
		}
		var list []T
		for _, item := range items {
			item = strings.TrimSpace(item)
			if item == "" {
				continue
			}
			parsed, err := parseItem(item)
			if err != nil && len(items) > 1 {
				err = fmt.Errorf("%s: %w", printable.Excerpt(item), err)
			}
			if err != nil {
				return nil, err
			}
			if !slices.Contains(list, parsed) {
				list = append(list, parsed)
			}
		}
		if len(list) == 0 {
			return nil, errUnset
		}
		return list, nil
	}
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(s string) (string, error) {
		s = strings.ToLower(s)
		if !slices.Contains(choices, s) {
			return "", fmt.Errorf("expected one of %s", strings.Join(choices, ", "))
		}
		return s, nil
	}
}

func count(least, most int) func(string) (int, error) {
	return func(s string) (int, error) { return fleet.ParseCount(s, least, most) }
}

func duration(least time.Duration) func(string) (time.Duration, error) {
	const most = 365 * 24 * time.Hour
	return func(s string) (time.Duration, error) {
		d, err := textfile.ParseDuration(s)
		if err != nil || d < least || d > most {
			return 0, fmt.Errorf("expected a duration with a unit, such as 500ms, 5s, 1h or 7d, from %v to a year", least)
		}
		return d, nil
	}
}

func maxConn(s string) (int, error) {
	if strings.EqualFold(s, "auto") {
		return Auto, nil
	}
	n, err := fleet.ParseCount(s, 1, fleet.MaxCap)
	if err != nil {
		return 0, fmt.Errorf("%w, or auto", err)
	}
	return n, nil
}

func boolean(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", off, "0":
		return false, nil
	}
	return false, errors.New("expected true or false")
}

func logLevel(s string) (slog.Leveler, error) {
	switch strings.ToLower(s) {
	case "debug":
		return slog.LevelDebug, nil
	case "info":
		return slog.LevelInfo, nil
	case "warn", "warning":
		return slog.LevelWarn, nil
	case "error":
		return slog.LevelError, nil
	}
	return nil, errors.New("expected one of debug, info, warn, error")
}

func identifier(s string) (string, error) {
	if fleet.CheckName(s) != nil {
		return "", errors.New("expected 1 to 64 letters, digits and - _ . :")
	}
	return s, nil
}

func path(s string) (string, error) {
	if len(s) > 4096 || strings.ContainsAny(s, "\r\n") || strings.Contains(s, pemStart) {
		return "", errors.New("expected the path of a file, not its contents")
	}
	return s, nil
}

func headerValue(s string) (string, error) {
	if len(s) > 8192 || strings.ContainsAny(s, "\r\n") {
		return "", errors.New("expected one line of at most 8,192 bytes")
	}
	return s, nil
}

func tokenList(s string) (string, error) {
	if strings.Trim(s, ", ") == "" {
		return "", errors.New("expected a token, or several separated by commas")
	}
	return headerValue(s)
}

func email(s string) (string, error) {
	parsed, err := mail.ParseAddress(s)
	if err != nil {
		return "", errors.New("expected one email address, such as ops@example.com")
	}
	return parsed.Address, nil
}

func address(s string) (string, error) {
	host, port, err := net.SplitHostPort(s)
	if err == nil && host != "" && host != "*" {
		host, err = fleet.ParseHost(host)
	}
	number, badPort := strconv.ParseUint(port, 10, 16)
	if err != nil || badPort != nil {
		return "", errors.New("expected host:port or :port, such as 127.0.0.1:8443, with a port up to 65535")
	}
	return net.JoinHostPort(strings.TrimPrefix(host, "*"), strconv.FormatUint(number, 10)), nil
}

func addressOrOff(s string) (string, error) {
	if strings.EqualFold(s, off) {
		return off, nil
	}
	s, err := address(s)
	if err != nil {
		return "", fmt.Errorf("%w, or off", err)
	}
	return s, nil
}

func network(s string) (netip.Prefix, error) {
	p, err := access.ParseNetwork(s)
	if err != nil {
		return p, errors.New("expected networks or IP addresses separated by commas, such as 10.0.0.0/8")
	}
	return p, nil
}

func domain(s string) (string, error) {
	if strings.HasPrefix(s, "*.") {
		return "", errors.New("a wildcard certificate cannot be had automatically: list each name, or use CALLGATE_TLS_CERT")
	}
	host, err := fleet.ParseHost(strings.TrimSuffix(s, "."))
	if err != nil || !strings.Contains(host, ".") || strings.Contains(host, "_") || net.ParseIP(host) != nil {
		return "", errors.New("expected full domain names separated by commas, such as calls.example.com, with no scheme or port")
	}
	return host, nil
}

func webURL(s string) (string, error) {
	u, err := url.Parse(s)
	if err != nil || !slices.Contains([]string{"http", "https"}, u.Scheme) || u.Hostname() == "" {
		return "", errors.New("expected an http:// or https:// URL")
	}
	u.Host = strings.ToLower(u.Host)
	return u.String(), nil
}

// baseURL is a URL that paths are added to, and that may be logged.
func baseURL(s string) (string, error) {
	if strings.ContainsAny(s, "@?#") {
		return "", errors.New("expected a URL with no user, password or query")
	}
	s, err := webURL(s)
	return strings.TrimRight(s, "/"), err
}

func redisURL(s string) (string, error) {
	u, err := url.Parse(s)
	if err != nil || !slices.Contains([]string{"redis", "rediss", "valkey", "valkeys"}, u.Scheme) || u.Host == "" || u.Fragment != "" {
		return "", errors.New("expected a redis://, rediss://, valkey:// or valkeys:// URL, with any of / ? # % in its password percent-encoded")
	}
	return s, nil
}

func fleetURL(s string) (string, error) {
	spec, err := fleet.ParseURL(s)
	if err != nil {
		return "", errors.Unwrap(err) // the caller shows the value
	}
	return spec.URL(), nil
}

func fleetList(s string) (string, error) {
	_, _, err := fleet.ParseList(s, "in the list")
	return s, err
}

func worker(s string) (string, error) {
	if strings.Contains(s, "://") {
		return fleetURL(s)
	}
	s = strings.TrimPrefix(s, "unix:")
	_, err := filepath.Match(s, "")
	if bareAddress := strings.Contains(s, ":") && !strings.Contains(s, "/"); err != nil || s == "" || bareAddress {
		return "", errors.New("expected a socket's path, a glob such as /run/core/worker-*.sock, or http://host:port")
	}
	return path(s)
}
