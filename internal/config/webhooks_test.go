package config

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWebhooksAreReadOrRefusedWithTheCause(t *testing.T) {
	list, err := webhooks("post  /, /incoming-call/ ,\nGET /status/*,/*")
	require.NoError(t, err)
	assert.Equal(t, "[POST / /incoming-call/ GET /status/* /*]", fmt.Sprint(list))
	for text, cause := range map[string]string{
		"POST":                 "expected a path",
		"SEND /a":              "optional method",
		"/a /b":                "commas between them",
		"/a*":                  "may only end a path",
		"/*/a":                 "may only end a path",
		"https://a.test/hook":  "no host",
		"/a/../b":              "dot segment",
		"POST /a?b=1,/correct": "query",
	} {
		_, err := webhooks(text)
		assert.ErrorContains(t, err, cause, text)
	}
}

func TestASettingIsInForceUnlessItHasItsDefault(t *testing.T) {
	s, _, err := Load(Serve, "", []string{"HOME=/nowhere", "CALLGATE_TLS=off", "CALLGATE_HISTORY=7d", "CALLGATE_TUNNEL_TIMEOUT=1d", "CALLGATE_WORKERS=/a.sock"})
	require.NoError(t, err)
	assert.Equal(t, 7*24*time.Hour, s.History)
	assert.Equal(t, []string{"CALLGATE_TLS", "CALLGATE_TUNNEL_TIMEOUT"}, s.InForce())
}
