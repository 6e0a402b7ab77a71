package admin

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"callgate/internal/wire/httpwire"
)

// guard lets through only what the operator, and not some web page, has asked for.
func (a *Admin) guard(next httpwire.Endpoint) httpwire.Endpoint {
	tokens, origins := newTokens(a.Settings), http.NewCrossOriginProtection()
	return func(w http.ResponseWriter, r *http.Request) (err error) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		switch {
		case len(tokens) == 0 && !isLoopbackHost(r.Host):
			// Any site can point a name of its own at 127.0.0.1.
			return httpwire.Errorf(http.StatusForbidden, "the Host header is not a loopback name: use localhost, or set CALLGATE_ADMIN_TOKEN")
		case len(tokens) > 0 && r.URL.Path != "/readyz":
			if r, err = tokens.authorize(w, r); err != nil {
				return err
			}
		}
		if origins.Check(r) != nil {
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
