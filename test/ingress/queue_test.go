package ingress

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// crowded returns an ingress whose only slot is taken, and the means to free it.
func crowded(t *testing.T, queueTimeout string) (p *harness.Process, fleets *puppets, hangUp func()) {
	p, fleets = stage(newLab(t), 1, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": queueTimeout})
	carrier, fleet := fleets.connect(p)
	return p, fleets, func() {
		require.NoError(t, carrier.Close())
		fleet.expectEnd()
		_ = fleet.Close() // the other end has gone already
	}
}

func TestQueueIsFirstComeFirstServed(t *testing.T) {
	p, fleets, hangUp := crowded(t, never)
	for i := range 5 {
		ask(p, upgrade(fmt.Sprint("/ws/", i)))
		awaitWaiting(p, i+1)
	}
	hangUp()
	for i := range 5 {
		offer := fleets.next()
		assert.Equal(t, fmt.Sprint("/ws/", i), offer.request().RequestURI)
		offer.send(reply(http.StatusForbidden, ""))
	}
}

func TestWaitingEndsWith503AfterThreeSeconds(t *testing.T) {
	p, _, _ := crowded(t, "")
	began := time.Now()
	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)
	assertTook(t, 3*time.Second, began)
	assert.GreaterOrEqual(t, number(t, awaitEnded(p, 1)[0]["wait_ms"]), 2999)
}

func TestCallerWhoHangsUpWhileWaitingReachesNoFleet(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct{ withRequest, whileWaiting string }{
		"in silence":                     {},
		"after a frame with the request": {withRequest: carrierFrame},
		"after a frame while waiting":    {whileWaiting: carrierFrame},
	} {
		t.Run(name, func(t *testing.T) {
			p, fleets, hangUp := crowded(t, never)
			impatient := ask(p, upgrade("/ws/impatient")+tc.withRequest)
			awaitWaiting(p, 1)
			impatient.send(tc.whileWaiting)
			ask(p, upgrade("/ws/patient"))
			awaitWaiting(p, 2)
			require.NoError(t, impatient.Close())

			hangUp()
			assert.Equal(t, "/ws/patient", fleets.next().request().RequestURI)
			awaitEnded(p, 2)
			assert.Equal(t, 1.0, p.Metric(`callgate_calls_total{outcome="abandoned",route="ws"}`))
		})
	}
}

func TestCallerWhoHangsUpDuringATryIsNotRetried(t *testing.T) {
	p, fleets := stage(newLab(t), 2, nil)
	carrier := ask(p, upgrade("/ws/bot"))
	offer := fleets.next()
	require.NoError(t, carrier.send(carrierFrame).Close())
	_ = offer.Close() // the ingress may have closed first
	assert.Equal(t, "499", awaitEnded(p, 1)[0]["status"])
	fleets.expectNoOffer(p)
}

func TestCallWaitsForAFleetThatIsEjectedAsFull(t *testing.T) {
	t.Parallel()
	for status, body := range map[int]string{http.StatusOK: full, http.StatusTooManyRequests: atCapacity} {
		t.Run(http.StatusText(status), func(t *testing.T) {
			p, fleets := stage(newLab(t), 1, harness.Env{"QUEUE_TIMEOUT": never})
			fleets.report(status, body)
			awaitHealth(p, "down", "full")
			carrier := ask(p, upgrade("/ws/bot"))
			awaitWaiting(p, 1)

			fleets.report(http.StatusOK, healthy)
			fleets.next().send(switching)
			carrier.expectStatus(http.StatusSwitchingProtocols)
		})
	}
}

func TestLastResortIsAFullFleetThatHasLostACallSince(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"QUEUE_TIMEOUT": "300ms"})
	carrier, fleet := fleets.connect(p)
	fleets.report(http.StatusOK, full)
	awaitHealth(p, "down", "full")
	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)

	// From here on a probe hangs, so only the ingress's own count can tell of room.
	hanging := make(chan struct{}, 1)
	fleets.health.Store(new(func() string {
		hanging <- struct{}{}
		<-t.Context().Done()
		return ""
	}))
	<-hanging
	require.NoError(t, carrier.Close())
	_ = fleet.Close()
	p.AwaitCalls(0)

	began := time.Now()
	converse(fleets.connect(p))
	assert.GreaterOrEqual(t, time.Since(began), 300*time.Millisecond)
	assert.Equal(t, "down", p.Views()[0].Health)
}

func TestCallGets503AtOnceWhenWaitingIsHopeless(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"QUEUE_TIMEOUT": never})
	for _, state := range []string{"drain", "maint"} {
		require.Equal(t, http.StatusOK, p.API(http.MethodPost, "/api/v1/fleets/fleet1/"+state, "").Status)
		ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)
	}
	fleets.report(http.StatusOK, "{")
	require.Equal(t, http.StatusOK, p.API(http.MethodPost, "/api/v1/fleets/fleet1/ready", "").Status)
	awaitHealth(p, "down", "the body is not JSON")
	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)
	assert.Equal(t, 3.0, p.Metric(`callgate_calls_total{outcome="no_fleet",route="ws"}`))
}

func TestWaitingCallGets503WhenItsLastHopeIsDrained(t *testing.T) {
	p, _, _ := crowded(t, never)
	carrier := ask(p, upgrade("/ws/bot"))
	awaitWaiting(p, 1)
	p.API(http.MethodPost, "/api/v1/fleets/fleet1/drain", "")
	carrier.expectStatus(http.StatusServiceUnavailable)
}
