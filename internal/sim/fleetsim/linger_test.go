package fleetsim_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
)

func TestALingeringGroupOutlastsItsDelayAndItsLastCall(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	group := fleetsim.Group{s}

	began := time.Now()
	group.Linger(t.Context(), brief)
	assert.GreaterOrEqual(t, time.Since(began), brief)

	ws := call(t, s)
	lingering, finish := context.WithCancel(t.Context())
	go func() {
		defer finish()
		group.Linger(t.Context(), 0)
	}()
	time.Sleep(3 * brief)
	assertEchoes(t, ws)
	require.NoError(t, lingering.Err(), "it stopped during a call")

	interrupted, interrupt := context.WithCancel(t.Context())
	interrupt()
	group.Linger(interrupted, time.Hour)

	require.NoError(t, ws.Close())
	require.Eventually(t, func() bool { return lingering.Err() != nil }, maxWait, tick)
}
