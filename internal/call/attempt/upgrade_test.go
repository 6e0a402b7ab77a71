package attempt

import (
	"context"
	"net"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
)

func after(delay time.Duration, reply string) script { return script{delay: delay, reply: reply} }

func usualPolicy() Policy {
	return Policy{
		Retries: 3, QueueTimeout: 3 * time.Second, RetryStatuses: []int{502, 503, 504},
		Deadline: time.Now().Add(9 * time.Second), HedgeAfter: 2 * time.Second,
	}
}

func TestUpgradeUnderTheUsualPolicy(t *testing.T) {
	const s = time.Second
	good, hung := after(0, switching), after(time.Hour, switching)
	status := func(code int) script { return after(0, response(code, "")) }
	for name, c := range map[string]struct {
		fleets  []script
		results []Result
		settled string // the fleet of the try that Run returns
		took    time.Duration
	}{
		"listed statuses":    {[]script{status(502), status(504), good}, []Result{Errored, Errored, Accepted}, "fleet3", 0},
		"another status":     {[]script{status(500), good}, []Result{Errored}, "fleet1", 0},
		"quick enough":       {[]script{after(2*s-1, switching), good}, []Result{Accepted}, "fleet1", 2*s - 1},
		"the hedge wins":     {[]script{hung, good}, []Result{Outrun, Accepted}, "fleet2", 2 * s},
		"the first wins":     {[]script{after(3*s, switching), hung}, []Result{Accepted, Outrun}, "fleet1", 3 * s},
		"the hedge fails":    {[]script{hung, status(503), good}, []Result{Outrun, Errored, Accepted}, "fleet3", 2 * s},
		"the hedge refuses":  {[]script{after(3*s, switching), status(429)}, []Result{Accepted, Full}, "fleet1", 3 * s},
		"the first refuses":  {[]script{after(3*s, response(403, "")), after(2*s, switching)}, []Result{Declined, Accepted}, "fleet2", 4 * s},
		"a refused hedge":    {[]script{hung, status(429), good}, []Result{Outrun, Full, Accepted}, "fleet3", 2 * s},
		"a refusal stands":   {[]script{after(3*s, response(403, "")), hung, good}, []Result{Declined, TimedOut}, "fleet1", 9 * s},
		"a slow hedge":       {[]script{hung, hung, good}, []Result{Outrun, TimedOut, Accepted}, "fleet3", 4 * s},
		"the first outlasts": {[]script{after(5*s, switching), hung, hung}, []Result{Accepted, TimedOut, Outrun}, "fleet1", 5 * s},
		"a retry is hedged":  {[]script{after(s, response(502, "")), hung, good}, []Result{Errored, Outrun, Accepted}, "fleet3", 3 * s},
		"within the retries": {append(slices.Repeat([]script{status(503)}, 5), good), slices.Repeat([]Result{Errored}, 4), "", 0},
		"hedges within them": {
			append([]script{hung}, slices.Repeat([]script{status(503)}, 5)...), []Result{TimedOut, Errored, Errored, Errored, Errored}, "", 9 * s,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				pool, fleets := newPool(c.fleets...)
				began, reports := time.Now(), 0
				loop := &Loop{Policy: usualPolicy(), Source: Slots(pool), Request: anUpgrade(), Observe: func(*Try) { reports++ }}
				try, err := loop.Run(t.Context())
				assert.Equal(t, c.results, results(loop))
				assert.Equal(t, c.took, time.Since(began))
				assert.Equal(t, len(loop.Tries), reports)
				if err == nil {
					assert.Equal(t, c.settled, try.Target.Name)
				} else {
					assert.Empty(t, c.settled)
				}
				if err == nil && try.Link != nil {
					try.Link.Close()
				}
				assertNothingHeld(t, pool, fleets)
			})
		})
	}
}

func assertNothingHeld(t *testing.T, pool *balancer.Pool, fleets []*scripted) {
	t.Helper()
	synctest.Wait()
	assert.Zero(t, pool.Held())
	for _, fleet := range fleets {
		assert.Zero(t, fleet.open.Load())
	}
}

func TestTwoAnswersAtOnceLeaveOneWorker(t *testing.T) {
	for range 100 {
		synctest.Test(t, func(t *testing.T) {
			pool, fleets := newPool(after(3*time.Second, switching), after(time.Second, switching))
			loop := &Loop{Policy: usualPolicy(), Source: Slots(pool), Request: anUpgrade()}
			try, err := loop.Run(t.Context())
			require.NoError(t, err)
			assert.ElementsMatch(t, []Result{Accepted, Outrun}, results(loop))
			try.Link.Close()
			assertNothingHeld(t, pool, fleets)
		})
	}
}

func TestHedgeWaitsForAFreeWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, _ := newPool(after(0, switching), after(time.Hour, switching))
		other, err := pool.Claim(t.Context(), nil, 0)
		require.NoError(t, err)
		time.AfterFunc(5*time.Second, other.Release)

		began := time.Now()
		try, err := (&Loop{Policy: usualPolicy(), Source: Slots(pool), Request: anUpgrade()}).Run(t.Context())
		require.NoError(t, err)
		defer try.Link.Close()
		assert.True(t, try.Hedge)
		assert.Equal(t, 5*time.Second, time.Since(began))
		assert.Equal(t, 1, try.Fleet.Status().Peak)
	})
}

func TestFleetThatIsAlwaysOutrunIsFailing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, _ := newPool(after(time.Hour, switching), after(0, switching))
		fleets := pool.LiveFleets()
		for range 3 {
			try, err := (&Loop{Policy: usualPolicy(), Source: Slots(pool), Request: anUpgrade()}).Run(t.Context())
			require.NoError(t, err)
			try.Link.Close()
			for _, f := range fleets {
				passProbe(f)
			}
		}
		assert.Equal(t, "no answer in time", pool.Snapshot()[0].Failing.Reason)
	})
}

func TestDeadlineCoversTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, _ := newPool(after(0, switching))
		_, err := pool.Claim(t.Context(), nil, 0)
		require.NoError(t, err)
		loop := &Loop{Policy: usualPolicy(), Source: Slots(pool), Request: anUpgrade()}
		loop.QueueTimeout = time.Hour
		_, err = loop.Run(t.Context())
		assert.ErrorIs(t, err, balancer.ErrFull)
		assert.Equal(t, 9*time.Second, loop.Waited)
	})
}

func TestNoPolicyHedgesOrRepeatsAPost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := after(time.Minute, response(502, ""))
		pool, _ := newPool(slow, slow)
		loop := &Loop{Policy: usualPolicy(), Source: Slots(pool), Request: aPost()}
		_, err := loop.Run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []Result{Errored}, results(loop))
	})
}

func TestRescueTakesOnlyAFleetThatAgrees(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		with := func(fields string) script { return after(0, switching[:len(switching)-2]+fields+"\r\n\r\n") }
		const audio, deflate = "Sec-WebSocket-Protocol: audio", "\r\nSec-WebSocket-Extensions: permessage-deflate"
		pool, fleets := newPool(
			after(0, response(429, "")), with(audio), with("Sec-WebSocket-Protocol: Audio"+deflate+"; a=10; b"),
			with(audio+deflate+"; a=11; b"), with(audio+deflate+`;b;a="10"`),
		)
		loop := &Loop{Policy: Policy{Retries: 9}, Source: Slots(pool), Request: anUpgrade(), Rescue: &Rescue{Agreed: http.Header{
			"Sec-Websocket-Protocol": {"audio"}, "Sec-Websocket-Extensions": {"permessage-deflate; a=10; b"},
		}}}
		try, err := loop.Run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []Result{Full, Mismatched, Mismatched, Mismatched, Accepted}, results(loop))
		try.Link.Close()
		assertNothingHeld(t, pool, fleets)
	})
}

type panicking struct{}

func (panicking) Dial(context.Context) (net.Conn, error) { panic("boom") }

func TestPanicInAHedgeReachesTheCallerAndKeepsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, fleets := newPool(after(time.Hour, switching), script{})
		var targets []balancer.Target
		for i, status := range pool.Snapshot() {
			dialer := []balancer.Dialer{fleets[0], panicking{}}[i]
			targets = append(targets, balancer.Target{Name: status.Name, URL: status.URL, Cap: 1, State: balancer.Ready, Dialer: dialer})
		}
		pool.Configure(targets, nil)
		loop := &Loop{Policy: usualPolicy(), Source: Slots(pool), Request: anUpgrade()}
		assert.PanicsWithValue(t, "boom", func() { _, _ = loop.Run(t.Context()) })
		assertNothingHeld(t, pool, fleets)
	})
}
