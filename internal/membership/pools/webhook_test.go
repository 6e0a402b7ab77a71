package pools

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/config"
	"callgate/internal/fleet"
)

func TestAWebhookMeetsAPoolThatListsItByHostAndThenByPath(t *testing.T) {
	t.Parallel()
	settings, _, err := config.Load(config.Serve, "", []string{"CALLGATE_TLS=off", "CALLGATE_STATE_DIR=/nowhere", "CALLGATE_WEBHOOKS=post /,/status/*"})
	require.NoError(t, err)
	file, err := fleet.ParseFile(`
	pool cloud
	pool support route=/ws/support,/status/support overflow=cloud
	pool sales route=/ws/sales webhooks="GET /, /status/sales/*"
	pool tenants host=*.example.com webhooks=/status/*
	pool staging host=staging.example.com
	pool events webhooks=/events`, "file")
	require.NoError(t, err)
	table, err := New(settings, file)
	require.NoError(t, err)
	for request, want := range map[string]string{
		"POST a.test /":                           "default",
		"GET a.test /":                            "sales",
		"PUT a.test /":                            "",
		"POST a.test /status/1":                   "default",
		"POST a.test /status/support/1":           "support",
		"POST a.test /status/sales/1":             "sales",
		"POST a.test /events":                     "events",
		"POST Staging.example.com:8443 /":         "staging",
		"POST staging.example.com /status/1":      "staging",
		"POST one.example.com /status/sales/1":    "tenants",
		"POST one.example.com /":                  "default",
		"POST staging.example.com /status/../end": "",
	} {
		words, got := strings.Fields(request), ""
		if pool := table.MatchWebhook(words[1], words[0], words[2]); pool != nil {
			got = pool.Name
		}
		assert.Equal(t, want, got, request)
	}
}

func TestTwoPoolsMayNotListOneWebhookAlike(t *testing.T) {
	t.Parallel()
	_, _, err := parse(t, "pool a route=/ws/a webhooks=/hook\npool b route=/ws/b webhooks=\"POST /hook\"")
	assert.ErrorContains(t, err, "line 2: pool b: the pool a already takes the webhook POST /hook")
	tableOf(t, "pool a route=/ws/a webhooks=/hook canary=c:5\npool b host=b.test webhooks=/hook\npool c webhooks=/hook")
}
