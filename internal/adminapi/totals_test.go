package adminapi_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/adminapi/admintest"
	"callgate/internal/metrics"
)

func TestRetriesByStatusAndHedgesCountAsRedispatches(t *testing.T) {
	source := admintest.Source(t)
	for _, cause := range []metrics.Cause{metrics.ConnectFailed, metrics.AnsweredStatus, metrics.Hedged} {
		source.Metrics.Retries(cause).Inc()
	}
	assert.Equal(t, 3, source.Retries())
}
