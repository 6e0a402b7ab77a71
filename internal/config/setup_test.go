package config

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSetupTimeoutGrowsToFitOtherTimeoutsUnlessItIsSet(t *testing.T) {
	t.Parallel()
	for setting, seconds := range map[string]float64{
		"RETRIES=3": 9, "RESPONSE_TIMEOUT=5s": 9, "QUEUE_TIMEOUT=0": 9,
		"RESPONSE_TIMEOUT=20s": 24, "QUEUE_TIMEOUT=30s": 36, "CONNECT_TIMEOUT=3s": 10, "SETUP_TIMEOUT=1s": 1,
	} {
		s, _, err := Load(Serve, "", environ(setting))
		require.NoError(t, err)
		assert.Equal(t, seconds, s.SetupTimeout.Seconds(), setting)
	}
}

func TestRetryStatuses(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]Statuses{"": {502, 503, 504}, "None": nil, " 403 , 599,403,": {403, 599}} {
		s, _, err := Load(Serve, "", environ("RETRY_STATUSES="+text))
		require.NoError(t, err)
		assert.Equal(t, want, s.RetryStatuses, text)
	}
	for text, says := range map[string]string{"302": "400 to 599", "600": "400 to 599", "none,502": "400 to 599", "502,429": "CALLGATE_RETRY_429"} {
		_, _, err := Load(Serve, "", environ("RETRY_STATUSES="+text))
		assert.ErrorContains(t, err, says, text)
	}
}
