package access_test

import (
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/access"
	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestOnlyATrustedBalancerMaySayWhichHostWasSigned(t *testing.T) {
	t.Parallel()
	signed := with("X-Forwarded-Host: calls.test")
	access.SignAsTwilio(signed.header, &url.URL{Host: "calls.test", Path: "/ws/bot"}, "abc123")
	for name, c := range map[string]struct {
		env       harness.Env
		status    int
		fleetGets func(*gate) string
	}{
		"trusted":       {harness.Env{"FORWARDED_FROM": "127.0.0.1"}, 101, func(*gate) string { return "calls.test" }},
		"trusted, own":  {harness.Env{"FORWARDED_FROM": "127.0.0.1", "FLEET_HOST": "own"}, 101, func(*gate) string { return "calls.test" }},
		"stranger":      {nil, 403, func(*gate) string { return "" }},
		"stranger, own": {harness.Env{"FLEET_HOST": "own"}, 403, func(g *gate) string { return g.HTTPS }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			hosts := make(chan string, 2)
			g := start(harness.NewLab(t), "serve", "twilio twilio-token=abc123\nother query=key:1", fleetsim.Options{Observe: func(r *http.Request, _ []byte) {
				if r.URL.Path == "/ws/bot" {
					hosts <- r.Header.Get("X-Forwarded-Host")
				}
			}}, c.env)
			assert.Equal(t, c.status, g.status(signed))
			g.call(caller{target: "/ws/bot?key=1", header: signed.header})
			assert.Equal(t, c.fleetGets(g), <-hosts)
		})
	}
}

func TestCheckAndTheLogWarnOfLinesThatCannotBeMeant(t *testing.T) {
	t.Parallel()
	g := serve(t, `twilio twilio-token=$TWILIO_AUTH_TOKEN
plivo plivo-token=AUTH_TOKEN
exotel basic=USER:PASSWORD route=/exotle,/exotel/bot
right bearer=$2b$kQ9 route=/,/ws,/incoming-call,/status/a`, harness.Env{"WEBHOOKS": "/incoming-call,/status/*"})
	result := g.Run("check")
	assert.Zero(t, result.Code, result.Stderr)
	for _, warning := range []string{
		"line 1: the secret of twilio-token looks like a variable",
		"line 2: the secret of plivo-token looks like a placeholder",
		"line 3: the secret of basic looks like a placeholder",
		"line 3: route=/exotle is on no route",
	} {
		assert.Contains(t, result.Stdout, warning)
		g.AwaitLog(warning)
	}
	assert.Equal(t, 4, strings.Count(result.Stdout, "carriers.txt, line"))
}

func TestWaitingCallsWithLargeHeadsAreNoFlood(t *testing.T) {
	t.Parallel()
	const calls = 150
	g := serve(t, "acme from=any", harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": "2m", "SETUP_TIMEOUT": "3m"})
	g.call(caller{})
	var waiting sync.WaitGroup
	for i := range calls {
		waiting.Go(func() { g.status(with("X-Context: " + strings.Repeat("a", 14<<10))) })
		if i%10 == 9 {
			g.awaitCarrierCalls("acme", float64(i+2))
		}
	}
	assert.Zero(t, g.Metric(`callgate_dropped_connections_total{reason="too_many"}`))
	g.Kill()
	waiting.Wait()
}
