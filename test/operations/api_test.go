package operations_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestFleetIsAddedChangedAndRemoved(t *testing.T) {
	t.Parallel()
	p := serve(t, 0, nil)
	assert.JSONEq(t, "[]", p.API("GET", "/api/v1/fleets", "").Body)
	assert.JSONEq(t, "[]", p.API("GET", "/api/v1/calls", "").Body)

	const path = "/api/v1/fleets/east"
	url := p.Fleet(fleetsim.Options{}).URL()
	require.Equal(t, 201, p.API("PUT", path, registration(url)).Status)
	require.Equal(t, 200, p.API("PUT", path, fmt.Sprintf(`{"url": %q, "maxconn": 4}`, url)).Status)
	p.AwaitReports()
	view := decode[harness.FleetView](t, p.API("GET", path, "").Body)
	assert.JSONEq(t, `{"fleet_calls": 0, "fleet_max": 16, "fleet_available": 16}`, string(view.LastReport))
	view.LastReport = nil
	assert.Equal(t, harness.FleetView{Name: "east", URL: url, Health: "up", State: "ready", Cap: 4, Free: 16}, view)

	call := p.Call()
	for _, state := range []string{"drain", "maint", "ready"} {
		assert.Equal(t, state, decode[harness.FleetView](t, p.API("POST", path+"/"+state, "").Body).State)
	}
	require.Equal(t, 204, p.API("DELETE", path, "").Status)
	assert.Equal(t, 404, p.API("GET", path, "").Status)
	assert.NotContains(t, p.API("GET", "/metrics", "").Body, "east")
	harness.HangUpWhole(t, call)

	p.AwaitLog("fleet removed")
	for _, change := range []string{"added", "updated", "set to drain", "set to maint", "set to ready", "removed"} {
		lines := p.Logged("fleet " + change)
		require.Len(t, lines, 1, change)
		assert.Contains(t, lines[0]["by"], "127.0.0.1")
	}
}

func TestEveryRefusalIsJSONThatNamesItsCause(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	url := p.Fleet(fleetsim.Options{}).URL()
	with := func(field string) string { return fmt.Sprintf(`{"url": %q, %s}`, url, field) }
	for _, c := range []struct {
		request, body string
		status        int
		says          string
	}{
		{"GET /", "", 404, "no such route"},
		{"GET /api//v1/fleets", "", 404, "no such route"},
		{"POST /api/v1/fleets/fleet1/pause", "", 404, "no such route"},
		{"GET /api/v1/fleets/fleet1/drain", "", 405, "takes POST"},
		{"POST /metrics", "", 405, "takes GET"},
		{"POST /api/v1/fleets/nope/drain", "", 404, "nope"},
		{"DELETE /api/v1/calls/nope", "", 404, "no such call"},
		{"DELETE /api/v1/fleets/fleet1", "", 409, "CALLGATE_FLEETS"},
		{"PUT /api/v1/fleets/fleet1", registration(url), 409, "CALLGATE_FLEETS"},
		{"PUT /api/v1/fleets/a%20b", registration(url), 400, "not a valid name"},
		{"PUT /api/v1/fleets/x", "", 400, "empty"},
		{"PUT /api/v1/fleets/x", "{}", 400, "expected a host"},
		{"PUT /api/v1/fleets/x", "url=x", 400, "expected JSON"},
		{"PUT /api/v1/fleets/x", registration(url) + "{}", 400, "more follows"},
		{"PUT /api/v1/fleets/x", registration(url + "/path"), 400, "no path"},
		{"PUT /api/v1/fleets/x", with(`"max_conn": 4`), 400, "max_conn"},
		{"PUT /api/v1/fleets/x", with(`"maxconn": "4"`), 400, "maxconn"},
		{"PUT /api/v1/fleets/x", with(`"maxconn": -1`), 400, "maxconn"},
		{"PUT /api/v1/fleets/x", with(`"ttl_seconds": -1`), 400, "ttl_seconds"},
		{"PUT /api/v1/fleets/x", with(`"ttl_seconds": 1e30`), 400, "ttl_seconds"},
		{"PUT /api/v1/fleets/x", registration(url) + strings.Repeat(" ", 64<<10), 413, "64 KiB"},
		{"POST /api/v1/fleets/fleet1/drain", strings.Repeat(" ", 64<<10+1), 413, "64 KiB"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		response := p.API(method, path, c.body)
		assert.Equal(t, c.status, response.Status, c.request)
		assert.Equal(t, "application/json", response.Header.Get("Content-Type"), c.request)
		assert.Contains(t, decode[map[string]string](t, response.Body)["error"], c.says, c.request)
	}
	assert.Equal(t, []string{"fleet1"}, names(p))
	assert.Equal(t, "ready", p.Views()[0].State)
}

// ask sends a request with nothing but the given "Name: value" header.
func ask(t *testing.T, p *harness.Process, line, header string) harness.Response {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequest(method, "http://"+p.Admin+path, nil)
	require.NoError(t, err)
	if name, value, _ := strings.Cut(header, ": "); name == "Host" {
		request.Host = value
	} else if name != "" {
		request.Header.Set(name, value)
	}
	response, err := p.Do(request)
	require.NoError(t, err)
	return response
}

func TestTokenGuardsEveryRouteButReadyz(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, harness.Env{"ADMIN_TOKEN": "sesame"})
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	for _, line := range []string{
		"GET /api/v1/fleets", "GET /api/v1/fleet/status", "GET /metrics", "GET /stats", "GET /stats;csv", "POST /api/v1/fleets/fleet1/ready",
	} {
		for _, wrong := range []string{"", "Authorization: Bearer sesam", "Authorization: sesame", basic("sesame:")} {
			response := ask(t, p, line, wrong)
			assert.Equal(t, 401, response.Status, "%s with %q", line, wrong)
			assert.Contains(t, response.Header.Get("WWW-Authenticate"), "Basic")
		}
		for _, right := range []string{"Authorization: Bearer sesame", "Authorization: bearer sesame", basic("anyone:sesame")} {
			assert.Equal(t, 200, ask(t, p, line, right).Status, "%s with %q", line, right)
		}
	}
	assert.Equal(t, 200, ask(t, p, "GET /readyz", "Host: ingress.example.com").Status)

	succeeds(t, p.Run("status"))
	tokenless := harness.Env{"ADMIN_ADDR": p.Admin}
	assert.Contains(t, fails(t, harness.Run(t, tokenless, "status")), "set CALLGATE_ADMIN_TOKEN")
	succeeds(t, harness.Run(t, tokenless, "healthcheck"))
	assert.NotContains(t, p.Log(), "sesame")
}

func TestOtherSitesCanNeitherReadNorChange(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	for host, status := range map[string]int{
		"localhost": 200, "LOCALHOST:9": 200, "[::1]:8404": 200, "example.com": 403, "127.0.0.1.example.com": 403,
	} {
		assert.Equal(t, status, ask(t, p, "GET /api/v1/fleets", "Host: "+host).Status, host)
	}
	const drain = "POST /api/v1/fleets/fleet1/drain"
	for _, header := range []string{"Origin: https://example.com", "Origin: null", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
		assert.Equal(t, 403, ask(t, p, drain, header).Status, header)
		assert.Equal(t, 403, ask(t, p, "POST /api/v1/fleet/pick", header).Status, header)
	}
	assert.Equal(t, "ready", p.Views()[0].State)
	assert.Equal(t, 200, ask(t, p, drain, "Origin: http://"+p.Admin).Status)
}

func TestReadyzFollowsTheFleetsAndHealthcheckDoesNot(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, urls := lab.Fleets(1)
	p := lab.Serve(harness.Env{"FLEETS": urls})
	readyz := func() int { return p.API("GET", "/readyz", "").Status }

	fleets[0].Occupy(16)
	p.AwaitFleet("fleet1", "is full", func(f harness.FleetView) bool { return f.Health == "down" })
	assert.Equal(t, 200, readyz(), "a full fleet is alive")
	fleets[0].Free(16)
	p.AwaitFleet("fleet1", "is up", func(f harness.FleetView) bool { return f.Health == "up" })

	succeeds(t, p.Run("drain", "fleet1"))
	assert.Equal(t, 503, readyz())
	succeeds(t, p.Run("healthcheck"))
	succeeds(t, p.Run("ready", "fleet1"))

	call := p.Call()
	p.Signal(syscall.SIGTERM)
	harness.Wait(t, "/readyz fails", func() bool { return readyz() == 503 })
	assert.Contains(t, succeeds(t, p.Run("status")), "Stopping")
	harness.HangUpWhole(t, call)
}

func TestCallIsListedAndHungUp(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	doomed, err := p.Dial(p.URL() + "?key=secret")
	require.NoError(t, err)
	harness.Wait(t, "audio flows", func() bool { return doomed.Echoed() > 1 })
	other := p.Call()

	listed := succeeds(t, p.Run("calls", "--json"))
	assert.NotContains(t, listed, "secret")
	oldest := decode[[]struct {
		ID, Fleet, Bot, Caller string
		In                     int `json:"bytes_in"`
	}](t, listed)[0]
	assert.Equal(t, []string{"fleet1", "bot"}, []string{oldest.Fleet, oldest.Bot})
	assert.Contains(t, oldest.Caller, "127.0.0.1")
	assert.Positive(t, oldest.In)

	require.Equal(t, 204, p.API("DELETE", "/api/v1/calls/"+oldest.ID, "").Status)
	p.AwaitCalls(1)
	p.AwaitLog("call hung up")
	harness.HangUpWhole(t, other)
}
