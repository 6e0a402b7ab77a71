package config

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"callgate/internal/fleet"
)

const (
	maxRoutes       = 100
	maxTarget       = 1024
	maxCheckHeaders = 8192 // bytes in all
)

var (
	plainPath     = regexp.MustCompile(`^(/[A-Za-z0-9._~!$&'()*+=:@-]+)*/?$`)
	requestTarget = regexp.MustCompile(`^/[!"$-~]*$`)
	// nextHeader is a comma and a name, which start another header unless they start a URL.
	nextHeader = regexp.MustCompile(`,\s*[A-Za-z0-9_-]+\s*:(//)?`)
)

// ServesTLS reports whether calls arrive over TLS, and so need a certificate.
func (s *Settings) ServesTLS() bool { return s.TLS != off }

func onOrOff(s string) (string, error) {
	switch on, err := boolean(s); {
	case err != nil:
		return "", errors.New("expected on or off")
	case on:
		return "on", nil
	}
	return off, nil
}

func routes(s string) ([]string, error) {
	list, err := listOf(route)(s)
	if errors.Is(err, errUnset) || len(list) > maxRoutes {
		return nil, fmt.Errorf("expected 1 to %d paths separated by commas, such as /ws,/media-stream", maxRoutes)
	}
	return list, err
}

func route(s string) (string, error) {
	segments := strings.Split(s, "/")
	switch {
	case strings.HasSuffix(s, "*"):
		return "", errors.New("a route already covers every path below it: remove the *")
	case len(s) > maxTarget || !plainPath.MatchString(s) || slices.Contains(segments, ".") || slices.Contains(segments, ".."):
		return "", errors.New("expected a path such as /media-stream, with no query, escape or dot segment")
	}
	return "/" + strings.Trim(s, "/"), nil
}

func checkPath(s string) (string, error) {
	if len(s) > maxTarget || !requestTarget.MatchString(s) {
		return "", errors.New("expected a path such as /healthz, in ASCII and with no spaces")
	}
	return s, nil
}

// checkHeaders returns each as "Name: value". Its errors quote nothing, since
// any part of a mistyped header may be the secret.
func checkHeaders(s string) ([]string, error) {
	if len(s) > maxCheckHeaders {
		return nil, fmt.Errorf("longer than the limit of %d bytes", maxCheckHeaders)
	}
	s = nextHeader.ReplaceAllStringFunc(s, func(start string) string {
		if strings.HasSuffix(start, "//") {
			return start
		}
		return "\n" + start
	})
	var headers []string
	for line := range strings.Lines(s) {
		if line = strings.Trim(line, ", \t\r\n"); line == "" {
			continue
		}
		name, value, found := strings.Cut(line, ":")
		name, value = http.CanonicalHeaderKey(strings.TrimSpace(name)), strings.TrimSpace(value)
		wellFormed := found && httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value)
		namesAHost := value != "" && httpguts.ValidHostHeader(value)
		switch {
		case !wellFormed, name == "Host" && !namesAHost:
			return nil, fmt.Errorf("header %d: expected Name: value, with commas or line ends between headers", len(headers)+1)
		case slices.Contains([]string{"Content-Length", "Transfer-Encoding", "Upgrade"}, name):
			return nil, fmt.Errorf("a probe is a plain GET with no body: remove %s", name)
		}
		headers = append(headers, name+": "+value)
	}
	return headers, nil
}

// nameServer is host:port, where the port may be left out.
func nameServer(s string) (string, error) {
	if host, err := fleet.ParseHost(strings.Trim(s, "[]")); err == nil {
		return net.JoinHostPort(host, "53"), nil
	}
	s, err := address(s)
	if err != nil || strings.HasPrefix(s, ":") || strings.HasSuffix(s, ":0") {
		return "", errors.New("expected a name server's host:port, such as 127.0.0.1:8600")
	}
	return s, nil
}

func (s *Settings) checkFleets(c *conflicts) {
	c.addIf(s.MaxConn == Auto && s.CheckExpect != "capacity",
		"CALLGATE_MAXCONN=auto follows a fleet's report, and CALLGATE_CHECK_EXPECT=%s reads none: set it to the calls that one fleet can take", s.CheckExpect)
	c.addIf(s.FleetKey != "" && s.FleetCert == "", "CALLGATE_FLEET_KEY is set without CALLGATE_FLEET_CERT: set that to the key's certificate chain")
}
