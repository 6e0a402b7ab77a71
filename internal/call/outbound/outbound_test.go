package outbound

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
)

// testRegistry has three fleets of two workers, which all answer a dial-out alike.
type testRegistry struct {
	http.Handler
	posts atomic.Int32
}

func newTestRegistry(t *testing.T, dialOut http.HandlerFunc) *testRegistry {
	t.Helper()
	g := new(testRegistry)
	var specs []fleet.Spec
	for i := range 3 {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				g.posts.Add(1)
				dialOut(w, r)
				return
			}
			_, _ = io.WriteString(w, `{"status":"ok","fleet_calls":0,"fleet_max":2,"fleet_available":2,"workers":[]}`)
		}))
		t.Cleanup(server.Close)
		specs = append(specs, fleet.Spec{Name: fmt.Sprint("fleet", i), Network: "tcp", Address: server.Listener.Addr().String()})
	}
	settings, _, err := config.Load(config.Serve, "", []string{
		"CALLGATE_TLS=off", "CALLGATE_STATE_DIR=" + t.TempDir(), "CALLGATE_CHECK_INTERVAL=1h", "CALLGATE_CONNECT_TIMEOUT=30s",
		"CALLGATE_FLEET_AUTHORIZATION=Bearer for-fleets",
	})
	require.NoError(t, err)
	registry := &Registry{Settings: settings, Pool: &balancer.Pool{}, Metrics: metrics.New(), Log: slog.New(slog.DiscardHandler)}
	registry.Roster, err = roster.New(roster.Config{Settings: settings, Pool: registry.Pool, Metrics: registry.Metrics, Log: registry.Log}, specs, nil)
	require.NoError(t, err)
	registry.Roster.Activate()
	t.Cleanup(registry.Roster.Close)
	require.Eventually(t, func() bool {
		return !slices.ContainsFunc(registry.Roster.Fleets(), func(f roster.Fleet) bool { return f.Capacity() == nil })
	}, 30*time.Second, time.Millisecond)
	g.Handler = registry.Handler()
	return g
}

func (g *testRegistry) ask(method, route, body string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, "/api/v1/fleet/"+route, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer for-callgate")
	g.ServeHTTP(w, r)
	return w
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestADialOutIsRepeatedOnlyIfTheFleetSaysThatItIsFull(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fleets        http.HandlerFunc
		posts, status int
	}{
		"accepted":   {answering(200, `{}`), 1, 200},
		"refused":    {answering(400, `{}`), 1, 400},
		"an error":   {answering(503, `{}`), 1, 503},
		"full":       {answering(429, `{"error":"at_capacity"}`), 3, 429},
		"a bare 429": {answering(429, ``), 1, 502},
		"no answer":  {func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, 1, 502},
	} {
		g := newTestRegistry(t, c.fleets)
		assert.Equal(t, c.status, g.ask("POST", "dialout", `{}`).Code, name)
		assert.EqualValues(t, c.posts, g.posts.Load(), name)
	}
}

func TestAFleetGetsItsOwnTokenAndNotTheCallers(t *testing.T) {
	t.Parallel()
	g := newTestRegistry(t, func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, r.Header["Authorization"]) })
	assert.Equal(t, "[Bearer for-fleets]", g.ask("POST", "dialout", `{}`).Body.String())
}

func TestPicksTakeEachWorkerOnce(t *testing.T) {
	t.Parallel()
	g := newTestRegistry(t, nil)
	var all capacity
	require.NoError(t, json.Unmarshal(g.ask("GET", "status", "").Body.Bytes(), &all))
	require.Equal(t, 6, all.Available)

	var picked choice
	for range all.Available {
		w := g.ask("POST", "pick", `{"ttl_seconds":600}`)
		require.Equal(t, 200, w.Code)
		require.NoError(t, json.Unmarshal(w.Body.Bytes(), &picked))
	}
	assert.Equal(t, 503, g.ask("POST", "pick", "").Code)
	assert.Equal(t, 204, g.ask("DELETE", "reservations/"+picked.Reservation, "").Code)
	assert.Equal(t, 404, g.ask("DELETE", "reservations/unknown", "").Code)
}

func TestAPickWithABadBodyIsRefused(t *testing.T) {
	t.Parallel()
	g := newTestRegistry(t, nil)
	for _, body := range []string{`{"ttl":5}`, `{"ttl_seconds":0}`, `{"ttl_seconds":3601}`, `{"ttl_seconds":"5"}`, `{}{}`} {
		assert.Equal(t, 400, g.ask("POST", "pick", body).Code, body)
	}
}

func TestTheConfigURLIsAddedAndNothingElseChanges(t *testing.T) {
	t.Parallel()
	for body, want := range map[string]string{
		`{}`:                               `{"config_url":"U"}`,
		`{"z":12345678901234567890,"a":1}`: `{"z":12345678901234567890,"a":1,"config_url":"U"}`,
		`{"config_url": null, "a":1}`:      `{"config_url": "U", "a":1}`,
		`{"config_url":"mine"}`:            `{"config_url":"mine"}`,
		`{"a":{"config_url":"inner"}}`:     `{"a":{"config_url":"inner"},"config_url":"U"}`,
	} {
		got, err := withConfigURL([]byte(body), "U")
		require.NoError(t, err)
		assert.Equal(t, want, string(got))
	}
	for _, body := range []string{``, `[]`, `{"a":`, `{} {}`} {
		_, err := withConfigURL([]byte(body), "U")
		assert.ErrorIs(t, err, errNotAnObject, body)
	}
}
