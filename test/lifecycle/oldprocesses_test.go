package lifecycle

import (
	"net/http"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestKillingAnOldProcessFreesOnlyItsSlots(t *testing.T) {
	t.Parallel()
	for victim, name := range []string{"first", "middle"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, fleet := serve(t, harness.Env{"MAXCONN": "6", "QUEUE_TIMEOUT": "100ms"})
			calls := generations(p, 3, 2)
			requireRefused(p)

			signal(t, p.PIDs()[victim], syscall.SIGKILL)
			awaitCut(t, calls[victim]...)
			p.AwaitCalls(4)
			harness.Wait(t, "the fleet has noticed", func() bool { return fleet.Counters().Calls == 4 })
			calls[victim] = p.Calls(2)
			requireRefused(p)

			p.Upgrade()
			requireRefused(p)
			harness.HangUpWhole(t, slices.Concat(calls...)...)
			assert.Equal(t, 6, fleet.Counters().PeakCalls)
		})
	}
}

func TestAFrozenOldProcessKeepsItsSlotsThroughUpgrades(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"MAXCONN": "2", "QUEUE_TIMEOUT": "100ms"})
	calls, pids := generations(p, 2, 1), p.PIDs()
	p.Upgrade()
	for _, pid := range pids {
		signal(t, pid, syscall.SIGSTOP)
	}
	for range 2 {
		p.Upgrade()
		requireRefused(p)
	}

	signal(t, pids[0], syscall.SIGKILL)
	p.AwaitCalls(1)
	signal(t, pids[1], syscall.SIGCONT)
	harness.HangUpWhole(t, calls[1]...)
	p.AwaitCalls(0)
}

func TestOldProcessesOutliveTheNewestAndCountAfterARestart(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": "100ms"})
	call := p.Call()
	p.Upgrade()
	p.Signal(syscall.SIGKILL)
	awaitExit(t, p.PID())
	awaitClosed(t, p.HTTPS)

	restarted := p.Serve(p.Env)
	restarted.AwaitCalls(1)
	requireRefused(restarted)
	harness.HangUpWhole(t, call)
	restarted.AwaitCalls(0)
}

func TestOperatorsSeeAndEndCallsInOldProcesses(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{})
	calls := generations(p, 3, 1)

	view := p.Views()[0]
	assert.Equal(t, 3, view.Calls)
	assert.Equal(t, 2, view.Old)
	assert.EqualValues(t, 3, p.Metric(`callgate_fleet_calls{fleet="fleet1"}`))
	assert.Regexp(t, `fleet1 .*\b3\b`, p.Run("status").Stdout)
	listed := listCalls(p)
	require.Len(t, listed, 3)
	assert.Contains(t, p.Run("calls").Stdout, listed[0].ID)

	require.Less(t, p.API(http.MethodDelete, "/api/v1/calls/"+listed[0].ID, "").Status, 300)
	awaitCut(t, calls[0]...)
	assert.Zero(t, p.ExitCode())
	harness.HangUpWhole(t, calls[1][0], calls[2][0])
}

func TestDrainWaitsForOldProcessesThroughUpgrades(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{})
	call := p.Call()
	p.Upgrade()

	var result harness.Result
	done := make(chan struct{})
	go func() {
		defer close(done)
		result = p.Run("drain", "--wait", "fleet1")
	}()
	t.Cleanup(func() { p.Kill(); <-done })
	p.AwaitFleet("fleet1", "is drained", func(view harness.FleetView) bool { return view.State == "drain" })

	crowd := newCrowd(t)
	crowd.repeat("the count", func() error {
		response, err := p.TryAPI(http.MethodGet, "/api/v1/fleets/fleet1", "")
		assert.NotRegexp(t, `"calls":\s*0`, response.Body)
		return err
	})
	for range 3 {
		p.Upgrade()
	}
	crowd.stop()
	require.False(t, closed(done), "it returned with a call up")
	harness.HangUpWhole(t, call)
	<-done
	assert.Zero(t, result.Code, result.Stderr)
}

func TestADrainReachesCallsThatWaitInAnOldProcess(t *testing.T) {
	t.Parallel()
	p, fleet := serve(t, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": "1m"})
	first := p.Call()
	waiting := enqueue(p)
	p.Upgrade()

	setState(p, "fleet1", "drain")
	harness.HangUpWhole(t, first)
	p.AwaitCalls(0)
	probes := fleet.Counters().Probes
	harness.Wait(t, "it has had time to connect", func() bool { return fleet.Counters().Probes > probes+4 })
	assert.Equal(t, 1, fleet.Counters().Accepted)

	setState(p, "fleet1", "ready")
	harness.HangUpWhole(t, waiting())
}

func TestAnOldProcessEndsItsCallsAtTheTimeout(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"SHUTDOWN_TIMEOUT": "300ms"})
	call := p.Call()
	p.Upgrade()
	awaitCut(t, call)
	assert.Zero(t, p.ExitCode())
	p.AwaitCalls(0)
	assert.Equal(t, strconv.Itoa(p.PID()), p.Logged("upgraded")[0]["successor"])
}
