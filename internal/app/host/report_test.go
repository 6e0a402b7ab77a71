package host

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/membership/roster"
)

// machine is a host's workers, behind an ingress that calls only while one is available.
type machine struct {
	t    *testing.T
	pool balancer.Pool
}

// afterOutage returns a machine with one live call, whose other workers have failed many.
func afterOutage(t *testing.T, workers int) *machine {
	m, targets := &machine{t: t}, make([]balancer.Target, workers)
	for i := range targets {
		targets[i] = balancer.Target{URL: string(rune('a' + i)), Cap: 1, State: balancer.Ready, NoQueue: true}
	}
	m.pool.Configure(targets, nil)
	m.call(balancer.Worked)
	for range 5 * workers {
		m.call(balancer.Dropped)
	}
	return m
}

func (m *machine) available() int {
	var workers []roster.Fleet
	for _, status := range m.pool.Snapshot() {
		workers = append(workers, roster.Fleet{Status: status})
	}
	return describe(workers, false).Available
}

// call leaves the worker taken if the call works.
func (m *machine) call(verdict balancer.Verdict) {
	call := balancer.Call{Bot: "desk"}
	slot, err := m.pool.ClaimFor(m.t.Context(), call, nil, 0)
	require.NoError(m.t, err)
	slot.Connected()
	slot.Judge(call, verdict, "")
	if verdict != balancer.Worked {
		slot.Release()
	}
}

// callFor offers a call each second, and returns how many the machine took.
func (m *machine) callFor(period time.Duration, verdict balancer.Verdict) (taken int) {
	for range period / time.Second {
		time.Sleep(time.Second)
		if m.available() > 0 {
			m.call(verdict)
			taken++
		}
	}
	return taken
}

func TestBusyHostGetsItsWorkersBackAfterAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := afterOutage(t, 16)
		require.Zero(t, m.available())
		assert.Equal(t, 14, m.callFor(30*time.Second, balancer.Worked), "the last waits for an ordinary trial")
	})
}

func TestTrialsOfABusyHostsBrokenWorkersBecomeRare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := afterOutage(t, 4)
		assert.LessOrEqual(t, m.callFor(time.Hour, balancer.Dropped), 30)
		assert.LessOrEqual(t, m.callFor(time.Hour, balancer.Dropped), 12)
		assert.Equal(t, 2, m.callFor(5*time.Minute+2*time.Second, balancer.Worked))
	})
}

func TestBusyHostDoesNotOfferItsOneFailingWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		assert.Zero(t, afterOutage(t, 2).callFor(time.Hour, balancer.Dropped))
	})
}
