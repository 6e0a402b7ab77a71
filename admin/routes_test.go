package admin

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/adminapi/admintest"
	"callgate/internal/adminapi/api"
)

func newAdmin(t *testing.T) *Admin {
	s := admintest.Source(t)
	return &Admin{Settings: s.Settings, Process: s.Process, Roster: s.Roster, Pool: s.Pool, Metrics: s.Metrics, Log: s.Log}
}

func ask(handler http.Handler, method, path, body string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequest(method, "http://localhost"+path, strings.NewReader(body)))
	return w
}

func TestEveryRouteIsServedAndBounded(t *testing.T) {
	handler, routes := newAdmin(t).Handler(), newAdmin(t).routes()
	require.NotEmpty(t, routes)
	wildcard := regexp.MustCompile(`{\w+}`)
	for _, route := range routes {
		path := wildcard.ReplaceAllString(strings.Replace(route.Path, "{file...}", "data", 1), "f")
		assert.NotContains(t, ask(handler, route.Method, path, "").Body.String(), "no such route", path)
		assert.Contains(t, ask(handler, "PATCH", path, "").Header().Get("Allow"), route.Method, path)
		assert.Equal(t, http.StatusRequestEntityTooLarge, ask(handler, route.Method, path, strings.Repeat(" ", api.MaxBody+1)).Code, path)
	}
}

func TestNoPathIsRedirected(t *testing.T) {
	handler := newAdmin(t).Handler()
	for path, want := range map[string]int{
		"/stats": 200, "/stats/": 200, "/stats;csv": 200, "/stats/;csv;up": 200, "/stats?x;csv": 200, "/stats/stats.js": 200,
		"/": 404, "//": 404, "/statsx": 404, "/stats/none.js": 404, "/api/v1/fleets/": 404, "/api/v1/../v1/fleets": 404,
	} {
		response := ask(handler, "GET", path, "")
		assert.Equal(t, want, response.Code, path)
		assert.Equal(t, strings.Contains(path, ";csv"), strings.HasPrefix(response.Body.String(), "# pxname"), path)
	}
}
