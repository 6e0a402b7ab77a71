package host_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func answering(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func refusingAsFull(w http.ResponseWriter, _ *http.Request) {
	http.Error(w, atCapacity, http.StatusTooManyRequests)
}

func TestPostIsSentAgainOnlyWhenThatIsSafe(t *testing.T) {
	t.Parallel()
	hangUp := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	stall := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	for _, c := range []struct {
		name, path   string
		worker       http.HandlerFunc
		status, sent int
		believedBusy int
	}{
		{"dispatch refused", "/livekit/dispatch", refusingAsFull, 429, 1, 1},
		{"dispatch spelt otherwise", "/livekit//%64ispatch/", refusingAsFull, 429, 1, 1},
		{"dispatch failed", "/livekit/dispatch", answering(500), 500, 1, 1},
		{"dispatch cut", "/livekit/dispatch", hangUp, 502, 1, 1},
		{"dispatch unanswered", "/livekit/dispatch", stall, 504, 1, 1},
		{"dialout refused", "/livekit/dialout", refusingAsFull, 429, 3, 3},
		{"dialout gets a bare 429", "/livekit/dialout", answering(429), 502, 1, 1},
		{"attach gets a bare 429", "/attach", answering(429), 502, 1, 1},
		{"dispatch gets a bare 429", "/livekit/dispatch", answering(429), 502, 1, 1},
		{"dialout failed", "/livekit/dialout", answering(503), 503, 1, 1},
		{"dialout cut", "/livekit/dialout", hangUp, 502, 1, 1},
		{"dialout unanswered", "/livekit/dialout", stall, 504, 1, 1},
		{"dialout invalid", "/livekit/dialout", answering(422), 422, 1, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			m, env := newMachine(harness.NewLab(t), 0), harness.Env{"CHECK_INTERVAL": onePoll}
			var sent atomic.Int32
			for id := 1; id <= 3; id++ {
				m.addScripted(id, func(w http.ResponseWriter, r *http.Request) {
					sent.Add(1)
					_, _ = io.Copy(io.Discard, r.Body)
					c.worker(w, r)
				})
			}
			if c.status == http.StatusGatewayTimeout {
				env["RESPONSE_TIMEOUT"] = "2s"
			}
			m.start(env).AwaitReports()

			assert.Equal(t, c.status, m.post(c.path).Status)
			assert.EqualValues(t, c.sent, sent.Load())
			assert.Equal(t, c.believedBusy, strings.Count(m.health(), `"calls":1`))
		})
	}
}

func TestPostGoesOnWithTheSameBody(t *testing.T) {
	t.Parallel()
	m, body := newMachine(harness.NewLab(t), 0), strings.Repeat("0123456789abcdef", 1<<16)
	var whole atomic.Int32
	for id := 1; id <= 4; id++ {
		m.addWorker(fleetsim.Options{ID: id, Observe: func(r *http.Request, got []byte) {
			if string(got) == body && r.RequestURI == "/attach?a=%zz;b" {
				whole.Add(1)
			}
		}})
	}
	m.start(harness.Env{"CHECK_INTERVAL": onePoll}).AwaitReports()
	m.workers[0].Occupy(1)
	m.workers[1].Die()
	m.workers[2].Occupy(1)

	assert.Equal(t, http.StatusRequestEntityTooLarge, m.send(http.MethodPost, "/attach", body+"!").Status)
	response := m.send(http.MethodPost, "/attach?a=%zz;b", body)
	assert.JSONEq(t, `{"status":"ok","worker_id":"4"}`, response.Body)
	assert.EqualValues(t, 3, whole.Load())
	assert.Equal(t, 3, m.totals().Posts["/attach"])
	m.AwaitLog("the worker answered 200")
	assert.NotContains(t, m.Log(), "%zz")
}

func TestDispatchPassesOverAWorkerThatItCannotReach(t *testing.T) {
	t.Parallel()
	m := newHost(t, 2, harness.Env{"CHECK_INTERVAL": onePoll})
	m.workers[0].Die()
	assert.Equal(t, http.StatusOK, m.post("/livekit/dispatch").Status)
	assert.Equal(t, 1, m.totals().Posts["/livekit/dispatch"])
}

func TestNoSpellingCarriesAPostPastTheSlot(t *testing.T) {
	t.Parallel()
	m := newHost(t, 1, nil)
	m.Call()
	for _, path := range []string{
		"/%61ttach", "/%2561ttach", "//attach", "/attach/", "/attach//", "/ATTACH", "/attach;v=1", "/attach%0A",
		"/livekit%2Fdialout", "/livekit//widget", "/livekit%5Cdispatch",
	} {
		assert.Equal(t, atCapacity, m.post(path).Body, path)
	}
	for _, path := range []string{"/./attach", "/x/../attach", "/ws/../attach", "/ws/%2e%2e/attach", "/ws/..%2Fattach"} {
		assert.Equal(t, http.StatusBadRequest, m.post(path).Status, path)
	}
	assert.Empty(t, m.totals().Posts)
}

func TestPostWhoseCallerLeavesStillTakesItsWorker(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	ctx, leave := context.WithCancel(t.Context())
	m.addWorker(fleetsim.Options{ID: 1, Observe: func(r *http.Request, _ []byte) {
		if r.Method == http.MethodPost {
			leave()
		}
	}})
	m.start(harness.Env{"CHECK_INTERVAL": onePoll}).AwaitReports()
	_, _ = m.Do(m.request(http.MethodPost, "/attach", nil).WithContext(ctx))
	m.AwaitLog("call posted")
	assert.Contains(t, m.health(), `"fleet_available":0,`)
}

func TestPollBegunBeforeAPostDoesNotFreeItsWorker(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	// Each poll waits for the test.
	began, finish := make(chan struct{}), make(chan struct{})
	worker := m.addWorker(fleetsim.Options{ID: 1, Observe: func(r *http.Request, _ []byte) {
		if r.URL.Path != "/health" {
			return
		}
		for _, step := range []chan struct{}{began, finish} {
			select {
			case step <- struct{}{}:
			case <-r.Context().Done():
			}
		}
	}})
	m.start(nil)
	<-began
	require.Equal(t, http.StatusOK, m.post("/attach").Status)
	worker.Free(1)
	<-finish
	<-began
	assert.Contains(t, m.health(), `"fleet_available":0,`)
	<-finish
	m.awaitAvailable(1)
}
