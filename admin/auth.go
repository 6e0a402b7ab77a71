package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"callgate/internal/call/httpwire"
)

// guard lets through only what the operator, and not some web page, has asked for.
func (a *Admin) guard(next httpwire.Endpoint) httpwire.Endpoint {
	token, origins := a.Settings.AdminToken, http.NewCrossOriginProtection()
	return func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		switch {
		case token == "" && !isLoopbackHost(r.Host):
			// Any site can point a name of its own at 127.0.0.1.
			return httpwire.Errorf(http.StatusForbidden, "the Host header is not a loopback name: use localhost, or set CALLGATE_ADMIN_TOKEN")
		case token != "" && r.URL.Path != "/readyz" && !presents(r, token):
			w.Header().Set("WWW-Authenticate", `Basic realm="Callgate", charset="UTF-8"`)
			return httpwire.Errorf(http.StatusUnauthorized, "the token is missing or wrong: send CALLGATE_ADMIN_TOKEN as a Bearer token or as the Basic password")
		case origins.Check(r) != nil:
			return httpwire.Errorf(http.StatusForbidden, "another site's page may not make changes")
		}
		return next(w, r)
	}
}

func isLoopbackHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	// HTTP/1.0 health checks send no Host, and browsers always do.
	return hostPort == "" || strings.TrimSuffix(host, ".") == "localhost"
}

func presents(r *http.Request, token string) bool {
	_, given, _ := r.BasicAuth()
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(rest)
	}
	// Digests, so that the time taken does not give away the length either.
	theirs, ours := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(theirs[:], ours[:]) == 1
}
