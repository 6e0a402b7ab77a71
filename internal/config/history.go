package config

import (
	"errors"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"
	"golang.org/x/net/http/httpguts"

	"callgate/internal/carrier"
	"callgate/internal/wire/httpwire"
)

// historySize gives a size in bytes.
func historySize(s string) (int64, error) {
	const least = 256 << 10
	size, err := humanize.ParseBytes(s)
	if err != nil || size < least || size > math.MaxInt64 || strings.Contains(s, ",") {
		return 0, errors.New("expected a size of at least 256KiB, such as 500MB or 1GiB")
	}
	return int64(size), nil
}

// idField is a place for a carrier's id: see [carrier.IDFields].
func idField(s string) (string, error) {
	const maxLength = 128
	kind, name, hasKind := strings.Cut(s, ":")
	if hasKind && strings.EqualFold(kind+":", carrier.InHeader) {
		if name = strings.TrimSpace(name); len(name) > maxLength || !httpguts.ValidHeaderFieldName(name) {
			return "", errors.New("expected the name of a header, as in header:X-Call-Id")
		}
		return carrier.InHeader + name, nil
	}
	if len(s) > maxLength || slices.Contains(strings.Split(s, "."), "") || strings.ContainsFunc(s, unicode.IsSpace) {
		return "", errors.New("expected JSON keys joined by dots, such as start.customParameters.id, or header:NAME")
	}
	return s, nil
}

// ShownPath returns as much of a request's path as logs and records may have. With
// BOT_IN_PATH off, that is its route or, if it is on none, its first segment.
func (s *Settings) ShownPath(path string) string {
	if s.BotInPath {
		return path
	}
	end := -1
	for _, route := range s.Routes {
		if httpwire.PathWithin(path, route) {
			end = max(end, len(strings.TrimSuffix(route, "/")))
		}
	}
	if end < 0 {
		end = len(firstSegment.FindString(path))
	}
	if len(path) <= end+len("/") {
		return path
	}
	return path[:end] + "/…"
}

// firstSegment stops at anything that a carrier may have put in place of the next slash.
var firstSegment = regexp.MustCompile(`^/*[\w.-]*`)

// postgresURL refuses a URL in which a part of the password could pass for a host, a
// database or an option, as messages show those.
func postgresURL(s string) (string, error) {
	scheme, rest, _ := strings.Cut(s, "://")
	scheme = strings.ToLower(scheme)
	credentials, address, hasCredentials := strings.Cut(rest, "@")
	ambiguous := hasCredentials && (strings.ContainsAny(credentials, "/?") || strings.Contains(address, "@"))
	u, err := url.Parse(s)
	wellFormed := err == nil && rest != "" && !strings.Contains(s, "#") && onlyPairs(u.RawQuery)
	if !wellFormed || ambiguous || !slices.Contains([]string{"postgres", "postgresql"}, scheme) {
		return "", errors.New("expected postgres://user:password@host:port/database, with any of @ / ? # % & = in the user or the password percent-encoded")
	}
	return scheme + "://" + rest, nil
}

func onlyPairs(query string) bool {
	isNoPair := func(option string) bool { return option != "" && strings.Count(option, "=") != 1 }
	return !slices.ContainsFunc(strings.Split(query, "&"), isNoPair)
}
