package host_test

import (
	"fmt"
	"net/http"
	"slices"
	"syscall"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestCallsLandOnTheWorkerThatPostsLeftFree(t *testing.T) {
	t.Parallel()
	m := newHost(t, 4, nil)
	for _, path := range []string{"/attach", "/livekit/dialout", "/livekit/dispatch"} {
		require.Equal(t, http.StatusOK, m.post(path).Status)
	}
	for range 10 {
		harness.HangUpWhole(t, m.Call())
		m.AwaitCalls(0)
	}
	assert.Equal(t, 10, m.totals().Accepted)
	assert.Zero(t, m.totals().Refused, "a busy worker was asked")
}

func TestBurstFillsEachWorkerOnceAndTheRestAreRefused(t *testing.T) {
	t.Parallel()
	m := newHost(t, 6, nil)
	calls, statuses := m.Burst(slices.Repeat([]string{m.URL()}, 15)...)
	assert.Equal(t, map[int]int{101: 6, 429: 9}, statuses)

	refused := m.post("/attach")
	assert.Equal(t, http.StatusTooManyRequests, refused.Status)
	assert.Equal(t, atCapacity, refused.Body)
	assert.Zero(t, m.totals().Refused, "a taken worker was asked")
	assert.InDelta(t, 9, m.Metric(`callgate_calls_total{outcome="fleet_full",route="ws"}`), 0)
	harness.HangUpWhole(t, calls...)
}

func TestCallGoesOnPastBusyAndDeadWorkers(t *testing.T) {
	t.Parallel()
	m := newHost(t, 8, harness.Env{"CHECK_INTERVAL": onePoll})
	for _, worker := range m.workers[:5] {
		worker.Occupy(1)
	}
	m.workers[5].Die()
	m.workers[6].Die()
	m.Call()
	assert.Equal(t, 1, m.workers[7].Counters().Calls)

	_, err := m.Dial(m.URL())
	assert.Equal(t, http.StatusTooManyRequests, harness.Status(err))
}

func TestWorkersOnlyBelievedBusyAreTriedLast(t *testing.T) {
	t.Parallel()
	m := newHost(t, 3, harness.Env{"CHECK_INTERVAL": onePoll})
	for range 3 {
		require.Equal(t, http.StatusOK, m.post("/attach").Status)
	}
	m.workers[1].Free(1)
	m.workers[2].Free(1)
	require.Contains(t, m.health(), `"fleet_available":0,`)

	assert.Equal(t, atCapacity, m.post("/livekit/dispatch").Body)
	assert.Zero(t, m.totals().Posts["/livekit/dispatch"])
	m.Call()
	assert.Equal(t, http.StatusOK, m.post("/livekit/widget").Status)
}

func TestWorkerIsFreeOnceItClosesThoughTheCallerDoesNot(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	m.addScripted(1, func(w http.ResponseWriter, r *http.Request) {
		if conn, err := (&websocket.Upgrader{}).Upgrade(w, r, nil); err == nil {
			_ = conn.Close()
		}
	})
	m.start(nil)
	conn, _, err := (&websocket.Dialer{TLSClientConfig: m.TLS()}).Dial(m.URL(), nil)
	require.NoError(t, err)
	defer conn.Close()

	m.awaitAvailable(1)
	assert.Contains(t, m.API(http.MethodGet, "/api/v1/calls", "").Body, `"bot"`, "the worker was freed only with the call")
}

func TestDrainedWorkerKeepsItsCallAndGetsNoOther(t *testing.T) {
	t.Parallel()
	m := newHost(t, 2, nil)
	calls := m.Calls(2)
	require.Zero(t, m.Run("drain", "1").Code)
	harness.HangUpWhole(t, calls...)
	m.awaitHealth(`"fleet_calls":0,"fleet_max":2,"fleet_available":1,`)

	m.Call()
	assert.Equal(t, 1, m.workers[1].Counters().Calls)
	assert.Equal(t, atCapacity, m.post("/attach").Body)
	assert.Equal(t, atCapacity, m.post("/livekit/dispatch").Body)

	m.restart(m.Env["WORKERS"]).AwaitFleet("1", "is still drained", func(w harness.FleetView) bool { return w.State == "drain" })
	require.Zero(t, m.Run("ready", "1").Code)
	m.awaitAvailable(2)
}

func TestUpgradeKeepsCallsAndWhatIsBelievedOfWorkers(t *testing.T) {
	t.Parallel()
	m := newHost(t, 3, nil)
	old := m.Call()
	for _, worker := range m.workers {
		worker.SlowHealthWhileBusy(harness.Patience) // so only the old process can tell the new
	}
	require.Equal(t, http.StatusOK, m.post("/attach").Status)

	m.Upgrade()
	assert.Contains(t, m.health(), `"fleet_calls":2,"fleet_max":3,"fleet_available":1,`)
	young := m.Call()
	assert.Zero(t, m.totals().Refused)

	harness.HangUpWhole(t, old, young)
	assert.Zero(t, m.ExitCode())
	m.addWorker(fleetsim.Options{ID: 4})
	m.awaitHealth(`"fleet_max":4,`)
}

func TestStoppingHostOffersNoWorkers(t *testing.T) {
	t.Parallel()
	m := newHost(t, 2, harness.Env{"SHUTDOWN_DELAY": "1m"})
	m.Signal(syscall.SIGTERM)
	m.awaitHealth(`"fleet_calls":0,"fleet_max":2,"fleet_available":0,`)
}

func TestForwardedHeadersAreBelievedOnlyFromTrustedProxies(t *testing.T) {
	t.Parallel()
	for trusted, caller := range map[string]string{"127.0.0.0/8": "203.0.113.9", "192.0.2.0/24": "127.0.0.1"} {
		t.Run(trusted, func(t *testing.T) {
			t.Parallel()
			m, seen := newMachine(harness.NewLab(t), 0), make(chan string, 3)
			m.addScripted(1, func(w http.ResponseWriter, r *http.Request) {
				seen <- fmt.Sprint(r.Header["X-Forwarded-For"], r.Header["X-Real-Ip"], r.Header["Authorization"])
				w.WriteHeader(http.StatusForbidden)
			})
			m.start(harness.Env{"TRUSTED_PROXIES": trusted})

			for path, method := range map[string]string{"/ws/bot": "GET", "/attach": "POST", "/other": "GET"} {
				request := m.request(method, path, nil)
				request.Header = http.Header{
					"X-Forwarded-For": {"203.0.113.9"}, "X-Real-Ip": {"203.0.113.9"}, "Authorization": {"Basic eDp5"},
					"Connection": {"Upgrade"}, "Upgrade": {"websocket"},
				}
				response, err := m.Do(request)
				require.NoError(t, err)
				require.Equal(t, http.StatusForbidden, response.Status)
				assert.Equal(t, fmt.Sprintf("[%s] [%[1]s] [Basic eDp5]", caller), <-seen, path)
			}
		})
	}
}
