package balancer_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
)

func TestWithoutAQueueAClaimWaitsOnlyForAnOfferToBeDecided(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var pool balancer.Pool
		pool.Configure([]balancer.Target{{Name: "1", Cap: 1, State: balancer.Ready, NoQueue: true}}, nil)
		began := time.Now()
		declined, err := pool.Claim(t.Context(), nil, time.Hour)
		require.NoError(t, err)

		time.AfterFunc(time.Second, declined.Release)
		accepted, err := pool.Claim(t.Context(), nil, time.Hour)
		require.NoError(t, err)

		time.AfterFunc(time.Second, accepted.Connected)
		for range 2 { // one claim that waits for the decision, and one that comes after it
			_, err = pool.Claim(t.Context(), nil, time.Hour)
			require.Error(t, err)
			assert.Equal(t, 2*time.Second, time.Since(began))
		}
	})
}
