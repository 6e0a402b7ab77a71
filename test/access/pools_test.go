package access_test

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/access"
	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestACarrierThatIsLimitedToAPoolReachesNoOther(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(3)
	g := &gate{Process: lab.Serve(harness.Env{
		"FLEETS_FILE": lab.Write("fleets", fmt.Sprintf("%s\npool support route=/ws/support\n%s\npool staging host=staging.test\n%s",
			fleets[0].URL(), fleets[1].URL(), fleets[2].URL())),
		"CARRIERS": "acme bearer=abc pool=Support,gone; twilio twilio-token=abc123", "FORWARDED_FROM": "127.0.0.1",
	})}
	g.AwaitReports()
	acme := func(target string, headers ...string) caller {
		c := with(append(headers, "Authorization: Bearer abc")...)
		c.target = target
		return c
	}
	twilio := func(signedHost string, headers ...string) caller {
		c := with(headers...)
		access.SignAsTwilio(c.header, &url.URL{Host: signedHost, Path: "/ws/bot"}, "abc123")
		return c
	}
	for _, c := range []caller{
		acme("/ws/bot"), acme("/ws/supporter"), acme("/ws/%73upport"), acme("/ws//support"), acme("/ws/bot?/ws/support"), acme("/ws/support/../bot"),
		acme("/ws/support", "Host: STAGING.test:1"), acme("/ws/support", "X-Forwarded-Host: staging.test"),
		twilio("calls.test", "Host: calls.test", "X-Forwarded-Host: staging.test"),
		twilio("staging.test", "Host: staging.test", "X-Forwarded-Host: calls.test"),
		twilio("staging.test:8443", "Host: staging.test:8443:443"),
	} {
		assert.Contains(t, []int{http.StatusForbidden, http.StatusBadRequest}, g.status(c), "%+v", c)
	}
	g.AwaitLog("acme: the request is for the pool default, and the line has pool=support,gone")

	g.call(acme("/ws/support/7", "Host: staging.test", "X-Forwarded-Host: calls.test"))
	g.call(twilio("staging.test", "Host: calls.test", "X-Forwarded-Host: staging.test"))
	for i, want := range []int{0, 1, 1} {
		assert.EqualValues(t, want, fleets[i].Counters().Accepted, "fleet %d", i)
	}
	assert.Contains(t, g.Run("check").Stdout, "line 1: pool=gone names no pool")
}

func TestAHostHasNoPoolsAndSoTakesTheSameLines(t *testing.T) {
	t.Parallel()
	g := start(harness.NewLab(t), "host", "acme bearer=abc pool=support route=/ws,/attach", fleetsim.Options{}, nil)
	assert.Equal(t, http.StatusSwitchingProtocols, g.status(with("Authorization: Bearer abc")))
	assert.NotContains(t, g.Run("check").Stdout, "carriers.txt, line")
}

func TestAWebhookStaysWithinItsPoolAndItsOverflows(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	usual, sales, cloud, canary := newWebhookBot(lab, nil), newWebhookBot(lab, nil), newWebhookBot(lab, nil), newWebhookBot(lab, nil)
	g := serveWebhooks(lab, harness.Env{
		"FLEETS_FILE": lab.Write("fleets", fmt.Sprintf(
			"pool sales route=/ws/sales webhooks=/status/sales overflow=cloud canary=next:100\n%s\npool cloud\n%s\npool next\n%s", sales.URL, cloud.URL, canary.URL)),
		"CARRIERS": "acme query=key:1 pool=sales; other query=key:2",
	}, usual)

	assert.Equal(t, http.StatusForbidden, g.raw("POST /status/a?key=1", "").Status)
	assert.Equal(t, http.StatusOK, g.raw("POST /status/a?key=2", "").Status)
	for _, next := range []*webhookBot{sales, cloud} {
		assert.Equal(t, http.StatusOK, g.raw("POST /status/sales?key=1", "").Status)
		require.Len(t, next.requests(), 1)
		next.Close()
	}
	assert.Equal(t, http.StatusServiceUnavailable, g.raw("POST /status/sales?key=1", "").Status)
	assert.Len(t, usual.requests(), 1)
	assert.Empty(t, canary.requests())
}

func TestWithHoldAWebhookWaitsForAFleetAndCountsInDemand(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	bot := newWebhookBot(lab, nil)
	g := serveWebhooks(lab, harness.Env{"FLEETS_FILE": lab.Write("fleets", "pool sales webhooks=/sales hold=30s\npool empty webhooks=/empty hold=30s")})
	assert.Equal(t, http.StatusServiceUnavailable, g.raw("POST /", "").Status, "the default pool does not hold")
	awaitDemand := func(pool string, n float64) {
		harness.Wait(t, fmt.Sprint(pool, " has a demand of ", n), func() bool { return g.Metric(`callgate_pool_demand{pool="`+pool+`"}`) == n })
	}
	served, inVain := make(chan int, 1), make(chan int, 1)
	go func() { served <- g.raw("POST /sales", "a=1").Status }()
	go func() { inVain <- g.raw("POST /empty", "").Status }()
	awaitDemand("sales", 1)
	awaitDemand("default", 0)

	require.Less(t, g.API(http.MethodPut, "/api/v1/fleets/new", `{"url":"`+bot.URL+`","pool":"sales"}`).Status, 300)
	assert.Equal(t, http.StatusOK, <-served)
	assert.Equal(t, http.StatusServiceUnavailable, <-inVain)
	require.Len(t, bot.requests(), 1)
	assert.Equal(t, "a=1", bot.requests()[0].body)
	awaitDemand("sales", 0)
	awaitDemand("empty", 0)
}
