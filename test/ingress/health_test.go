package ingress

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestEachEjectionHasAReasonAndSparesLiveCalls(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"CHECK_INTERVAL": "50ms"})
	carrier, fleet := fleets.connect(p)
	for _, tc := range []struct{ body, reason string }{
		{full, "full"},
		{`{"fleet_available":17}`, "fleet_available is 17, above 16: raise CALLGATE_MAXCONN or set it to auto"},
		{`fleet_available: 3`, "the body is not JSON"},
		{`<html>`, "the body is not JSON: it looks like an HTML page"},
		{`{"status":"draining","fleet_available":3}`, `status is "draining", not "ok"`},
		{`{"pool":{"fleet_available":3}}`, "the body has no top-level fleet_available"},
		{`{"prev_fleet_available":3}`, `the body has no top-level fleet_available: was it renamed to "prev_fleet_available"?`},
		{`{"fleet_available":-1}`, `fleet_available is "-1", not a whole number from 0 to 1000000`},
	} {
		fleets.report(http.StatusOK, tc.body)
		awaitHealth(p, "down", tc.reason)
	}
	fleets.report(http.StatusBadGateway, healthy)
	awaitHealth(p, "down", "/health/fleet answered 502 Bad Gateway")
	converse(carrier, fleet)
	p.AwaitLog(`"msg":"fleet ejected","fleet":"fleet1","reason":"full"`)
}

func TestUnreachableFleetsAreEjectedByTheirFirstProbe(t *testing.T) {
	lab := newLab(t)
	elsewhere, err := lab.CA.Issue("elsewhere.example")
	require.NoError(t, err)
	dead := lab.Fleet(fleetsim.Options{})
	urls := []string{
		dead.URL(),
		lab.Fleet(fleetsim.Options{Certificate: &harness.NewLab(t).Cert.TLS}).URL(),
		lab.Fleet(fleetsim.Options{Certificate: &elsewhere.TLS}).URL(),
	}
	dead.Die()
	p := serve(lab, strings.Join(urls, ","), unwatched())
	for name, reason := range map[string]string{
		"fleet1": "connection refused", "fleet2": "put its CA in CALLGATE_FLEET_CA", "fleet3": "TLS: cannot validate certificate for 127.0.0.1",
	} {
		view := p.AwaitFleet(name, "is down", func(view harness.FleetView) bool { return view.Health == "down" })
		assert.Contains(t, view.Reason, reason)
	}
}

func TestSpellingOfAHealthBodyChangesNothing(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"CHECK_INTERVAL": "50ms"})
	for _, tc := range []struct {
		body string
		free int
	}{
		{`{"fleet_available":1}`, 1},
		{"\ufeff{\r\n\t\"extra\" : [],\r\n\t\"fleet_available\" : 16, \"status\": \"ok\"\r\n}\r\n", 16},
		{`{"fleet_available":13.0}`, 13},
		{`{"fleet_available":"12"}`, 12},
		{`{"prev_fleet_available":0,"pool":{"fleet_available":0},"fleet_available":5}`, 5},
	} {
		fleets.report(http.StatusOK, tc.body)
		p.AwaitFleet("fleet1", "is read as "+tc.body, func(view harness.FleetView) bool { return view.Free == tc.free })
	}
	assert.Zero(t, p.Metric(`callgate_fleet_ejections_total{fleet="fleet1"}`))
}

func TestTwoProbesInARowEjectOrRestore(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"CHECK_INTERVAL": "50ms", "CHECK_TIMEOUT": never})
	asked, answers := make(chan struct{}, 1), make(chan string)
	defer close(answers)
	fleets.health.Store(new(func() string {
		asked <- struct{}{}
		return reply(http.StatusOK, <-answers)
	}))
	<-asked
	for i, step := range []struct{ body, health string }{
		{full, "up"}, {healthy, "up"}, {full, "up"}, {full, "down"},
		{healthy, "down"}, {full, "down"}, {healthy, "down"}, {healthy, "up"},
	} {
		answers <- step.body
		<-asked // the next probe follows the verdict on this one
		assert.Equal(t, step.health, p.Views()[0].Health, "after probe %d", i+1)
	}
}

func TestProbesShareAConnectionUntilACallFails(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"CHECK_INTERVAL": "50ms"})
	harness.Wait(t, "five probes have come", func() bool { return fleets.probes.Load() >= 5 })
	assert.EqualValues(t, 1, fleets.connections.Load())

	// The kept-alive connection alone would never show that the listener has gone.
	require.NoError(t, fleets.listeners[0].Close())
	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)
	awaitHealth(p, "down", "connection refused")
}
