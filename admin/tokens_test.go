package admin

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/outbound"
)

func withTokens(t *testing.T) *Admin {
	a := newAdmin(t)
	s := a.Settings
	s.AdminToken, s.AdminReadToken, s.AdminPickToken, s.AdminRegisterToken = "all, all2", "read,read2", "pick,pick2", "register,register2"
	return a
}

func askWith(handler http.Handler, token, method, path, body string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body))
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	handler.ServeHTTP(w, r)
	return w
}

// A route that is added later is walked too. To open it to a narrow token, list it here.
func TestEachTokenOpensOnlyItsRoutes(t *testing.T) {
	a := withTokens(t)
	registry := (&outbound.Registry{Settings: a.Settings, Pool: a.Pool, Roster: a.Roster, Metrics: a.Metrics, Log: slog.New(slog.DiscardHandler)}).Handler()
	a.Registry = registry
	handler, wildcard := a.Handler(), regexp.MustCompile(`{[\w.]+}`)
	opens := map[string][]string{
		"pick": {
			"GET /api/v1/fleet/status", "POST /api/v1/fleet/pick", "POST /api/v1/fleet/dialout", "DELETE /api/v1/fleet/reservations/{id}",
		},
		"register": {"PUT /api/v1/fleets/{name}", "DELETE /api/v1/fleets/{name}"},
	}
	routes := slices.Concat(a.routes(), registry.Routes())
	require.Greater(t, len(routes), 15)
	for _, route := range routes {
		name := route.Method + " " + route.Path
		for token, kind := range map[string]string{
			"all": "all", "all2": "all", "all, all2": "all", "read": "read", "read2": "read", "pick": "pick", "pick2": "pick",
			"register": "register", "register2": "register", "": "none", "al": "none", ",": "none", "READ": "none",
		} {
			status := askWith(handler, token, route.Method, wildcard.ReplaceAllString(route.Path, "none"), "").Code
			switch {
			case name == "GET /readyz", kind == "all", kind == "read" && route.Method == "GET", slices.Contains(opens[kind], name):
				assert.NotContains(t, []int{401, 403}, status, "%s with %q", name, token)
			case kind == "none":
				assert.Equal(t, 401, status, "%s with %q", name, token)
			default:
				assert.Equal(t, 403, status, "%s with %q", name, token)
			}
		}
	}

	for token, path := range map[string]string{"pick": "/api/v1/fleet/../fleets/f/drain", "register": "/api/v1/fleets/f%2Fdrain"} {
		assert.Contains(t, []int{403, 404}, askWith(handler, token, "POST", path, "").Code, path)
	}
}

func TestOneNarrowTokenClosesTheRest(t *testing.T) {
	a := newAdmin(t)
	a.Settings.AdminReadToken = "read"
	assert.Equal(t, 401, ask(a.Handler(), "POST", "/api/v1/fleets/f/drain", "").Code)
}

func TestRegisterTokenTouchesOnlyWhatRegistered(t *testing.T) {
	a := withTokens(t)
	a.Settings.RegisterFrom = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/30")}
	a.Roster.Activate()
	t.Cleanup(a.Roster.Close)
	handler := a.Handler()
	for i, step := range []struct {
		token, method, name, url string
		ttl, want                int
	}{
		{"all", "PUT", "added", "127.0.0.9:2", 0, 201},
		{"register", "PUT", "host", "127.0.0.2:3", 0, 403},
		{"register", "PUT", "host", "127.0.0.4:3", 60, 403},
		{"all", "PUT", "host", "127.0.0.4:3", 60, 403},
		{"register", "PUT", "host", "127.0.0.2:3", 60, 201},
		{"register2", "PUT", "host", "127.0.0.2:3", 60, 200},
		{"register", "PUT", "host", "127.0.0.3:3", 60, 403},
		{"register", "PUT", "host", "http://127.0.0.2:3", 60, 403},
		{"register", "PUT", "f", "http://127.0.0.1:1", 60, 403},
		{"register", "PUT", "added", "127.0.0.1:2", 60, 403},
		{"register", "DELETE", "f", "", 0, 403},
		{"register", "DELETE", "added", "", 0, 403},
		{"register", "DELETE", "host", "", 0, 204},
	} {
		body := fmt.Sprintf(`{"url": %q, "ttl_seconds": %d}`, step.url, step.ttl)
		response := askWith(handler, step.token, step.method, "/api/v1/fleets/"+step.name, body)
		assert.Equal(t, step.want, response.Code, "step %d: %s", i, response.Body)
	}
	assert.Len(t, a.Roster.Fleets(), 2)
}
