package host_test

import (
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestFleetHealthIsCompactAndSortedByNumber(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 2)
	m.addWorker(fleetsim.Options{ID: 10})
	m.workers[0].Occupy(1)
	require.NoError(t, os.WriteFile(m.socket(3)+".lock", nil, 0o600))
	m.start(harness.Env{"WORKERS": m.dir + "/worker-*," + m.socket(4) + "," + m.socket(2)})

	m.awaitHealth(`{"status":"ok","fleet_calls":1,"fleet_max":3,"fleet_available":2,"workers":[` +
		`{"id":"1","calls":1,"max":1,"pid":12001},{"id":"2","calls":0,"max":1,"pid":12002},` +
		`{"id":"4","status":"unreachable"},{"id":"10","calls":0,"max":1,"pid":12010}]}`)
	assert.Equal(t, "application/json", m.send(http.MethodGet, "/health/fleet?x", "").Header.Get("Content-Type"))
}

// No poll is ever answered here, so an answer that waited for one would never come.
func TestFleetHealthWaitsForNoPoll(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 2)
	for _, worker := range m.workers {
		worker.SlowHealth(time.Hour)
	}
	m.start(harness.Env{"CHECK_TIMEOUT": "1h"})
	assert.Equal(t, `{"status":"ok","fleet_calls":0,"fleet_max":2,"fleet_available":2,"workers":[`+
		`{"id":"1","calls":0,"max":1},{"id":"2","calls":0,"max":1}]}`, m.health())

	call := m.Call()
	require.Equal(t, http.StatusOK, m.post("/attach").Status)
	assert.Contains(t, m.health(), `"fleet_calls":2,"fleet_max":2,"fleet_available":0,`)
	harness.HangUpWhole(t, call)
	m.awaitAvailable(1)
}

// Polls are counted in place of seconds, which a busy machine stretches.
func TestRestartedAndNewWorkersComeIntoUse(t *testing.T) {
	t.Parallel()
	m := newHost(t, 1, harness.Env{"CHECK_INTERVAL": "1s"})
	m.workers[0].Close()
	m.awaitHealth(`"fleet_max":0,"fleet_available":0,"workers":[{"id":"1","status":"unreachable"}]`)

	for _, id := range []int{1, 2} {
		started := time.Now()
		worker := m.addWorker(fleetsim.Options{ID: id})
		harness.Wait(t, "a call connects", func() bool {
			polls := worker.Counters().Probes
			_, err := m.Dial(m.URL())
			require.True(t, err == nil || polls < 3, "refused at the third poll")
			return err == nil
		})
		t.Logf("worker %d took a call after %v", id, time.Since(started))
		assert.Equal(t, 1, worker.Counters().Calls)
	}
}

func TestRemovedSocketShowsAsUnreachableAndKeepsItsCall(t *testing.T) {
	t.Parallel()
	m := newHost(t, 1, nil)
	call := m.Call()
	require.NoError(t, os.Remove(m.socket(1)))
	removed := time.Now()
	m.awaitHealth(`{"id":"1","status":"unreachable"}`)
	t.Logf("unreachable after %v", time.Since(removed))
	harness.HangUpWhole(t, call)
}

func TestHostStartsBeforeItsWorkers(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0).start(nil)
	m.AwaitLog("no socket matches")
	assert.Equal(t, `{"status":"ok","fleet_calls":0,"fleet_max":0,"fleet_available":0,"workers":[]}`, m.health())
	assert.Equal(t, atCapacity, m.post("/attach").Body)

	m.addWorker(fleetsim.Options{ID: 7})
	m.awaitAvailable(1)
	m.Call()
}

func TestWorkersOnTCPAndWithOneNumberAllTakeCalls(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	m, other := newMachine(lab, 1), newMachine(lab, 1)
	container, err := fleetsim.StartWorker(fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(container.Close)
	m.start(harness.Env{"WORKERS": strings.Join([]string{container.URL(), m.socket(1), other.socket(1)}, ",")})

	ids := m.ids()
	require.Len(t, ids, 3)
	assert.Equal(t, "1", ids[0])
	assert.Regexp(t, `^1-[0-9a-f]{8}$`, ids[1])
	assert.Equal(t, container.Addr(), ids[2])
	harness.HangUpWhole(t, m.Calls(3)...)

	// A drain stays with the socket, even if a new order of the list changes its id.
	require.Zero(t, m.Run("drain", "1").Code)
	m.restart(other.socket(1) + "," + m.socket(1)).awaitHealth(`"fleet_calls":0,"fleet_max":2,"fleet_available":1,`)
	m.Call()
	assert.Equal(t, 1, other.totals().Calls)
}
