package lifecycle

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

// crowd repeats actions, each on a goroutine of its own, and fails the test for any error.
type crowd struct {
	t       *testing.T
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func newCrowd(t *testing.T) *crowd {
	c := &crowd{t: t}
	c.ctx, c.cancel = context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(c.stop)
	return c
}

func (c *crowd) repeat(what string, action func() error) {
	c.running.Go(func() {
		for assert.NoError(c.t, action(), what) && c.ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
	})
}

func (c *crowd) stop() {
	c.cancel()
	c.running.Wait()
}

// call has n callers place one short call after another.
func (c *crowd) call(p *harness.Process, n int) {
	for range n {
		c.repeat("a call", func() error {
			call, err := loadgen.Dial(context.Background(), loadgen.CallOptions{
				URL: p.URL(), TLS: p.TLS(), Interval: 20 * time.Millisecond, Length: 50*time.Millisecond + rand.N(200*time.Millisecond),
				SetupTimeout: 2 * harness.Patience, Grace: harness.Patience,
			})
			if err != nil {
				return err
			}
			return call.Wait().Err()
		})
	}
}

// knock makes one new connection after another to each listener.
func (c *crowd) knock(p *harness.Process) {
	for _, url := range []string{"https://" + p.HTTPS + "/haproxy-health", "http://" + p.HTTP + "/haproxy-health", "http://" + p.Admin + "/readyz"} {
		c.repeat(url, func() error {
			if status := get(p, url); status != http.StatusOK {
				return fmt.Errorf("status %d", status)
			}
			return nil
		})
	}
	c.repeat("the socket", func() error {
		conn, err := net.Dial("unix", filepath.Join(p.Env["STATE_DIR"], "admin.sock"))
		if err != nil {
			return err
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(harness.Patience))
		_, _ = io.WriteString(conn, "show info\n")
		if reply, err := io.ReadAll(conn); !strings.Contains(string(reply), "Pid:") {
			return fmt.Errorf("the reply is %q, with error %v", reply, err)
		}
		return nil
	})
}

func TestTenUpgradesRefuseNothingCutNothingAndPassNoCap(t *testing.T) {
	t.Parallel()
	const limit = 8 // of 16 workers, so that a fleet would take one call too many
	lab := harness.NewLab(t)
	fleets, list := lab.Fleets(2)
	p := lab.Serve(harness.Env{"FLEETS": list, "MAXCONN": fmt.Sprint(limit), "QUEUE_TIMEOUT": "1m"})
	crowd := newCrowd(t)
	crowd.call(p, 2*limit+4)
	crowd.knock(p)

	var long []*loadgen.Call // one keeps each old process alive
	for range 10 {
		long = append(long, p.Call())
		p.Upgrade()
	}
	long = append(long, p.Call())
	crowd.stop()

	pids := p.PIDs()
	var carriers []int
	p.AwaitCalls(len(long))
	for _, call := range listCalls(p) {
		carriers = append(carriers, call.PID)
	}
	assert.Equal(t, pids, carriers)
	harness.HangUpWhole(t, long...)
	awaitExit(t, pids[:10]...)
	p.AwaitCalls(0)
	for _, fleet := range fleets {
		assert.Equal(t, limit, fleet.Counters().PeakCalls)
		t.Logf("%d calls", fleet.Counters().Accepted)
	}
}

func TestUpgradeKeepsTheCallsThatWait(t *testing.T) {
	t.Parallel()
	p, fleet := serve(t, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": "1m"})
	first, second := p.Call(), enqueue(p)
	p.Upgrade()
	third := enqueue(p)

	harness.HangUpWhole(t, first)
	harness.HangUpWhole(t, second())
	harness.HangUpWhole(t, third())
	assert.Equal(t, 1, fleet.Counters().PeakCalls)
}

func TestUpgradeBySignal(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{})
	old := p.Call()
	p.Signal(syscall.SIGUSR2)
	p.AwaitLog("upgraded")
	harness.HangUpWhole(t, old)
	assert.Zero(t, p.ExitCode())
	harness.HangUpWhole(t, p.Call())
}

func TestUpgradeRunsTheBinaryAndSettingsNowOnDisk(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, list := lab.Fleets(1)
	settings := lab.Write("env", "CALLGATE_MAXCONN=3\nCALLGATE_BACKEND_NAME=before\n")
	p := lab.Start(harness.Launch{
		Env:  harness.Env{"FLEETS": list, "QUEUE_TIMEOUT": "100ms"},
		Args: []string{"serve", "--env-file", settings}, Binary: lab.Install(harness.Binary(t)),
	})
	calls := p.Calls(2)

	lab.Write("env", "CALLGATE_MAXCONN=2\n")
	lab.Install(program(lab, "#!/bin/sh\necho the next release\nexec '"+harness.Binary(t)+"' \"$@\"\n"))
	p.Upgrade()
	assert.Contains(t, p.Log(), "the next release")
	assert.Equal(t, 2, p.Views()[0].Cap)
	assert.NotContains(t, p.API(http.MethodGet, "/stats;csv", "").Body, "before")
	requireRefused(p)
	harness.HangUpWhole(t, calls...)
}

func TestUpgradeHandsOnHealthRoomAndState(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := lab.Fleets(2)
	fleets[0].Occupy(16)
	fleets[1].Occupy(11)
	p := lab.Serve(harness.Env{"FLEETS": list, "CHECK_TIMEOUT": "2m"})
	added := lab.Fleet(fleetsim.Options{})
	require.Less(t, p.API(http.MethodPut, "/api/v1/fleets/added", `{"url":"`+added.URL()+`","maxconn":7}`).Status, 300)
	setState(p, "added", "drain")
	p.AwaitReports()
	call := p.Call()

	for _, fleet := range fleets { // so that the new process learns nothing for itself
		fleet.SlowHealth(time.Minute)
	}
	p.Upgrade()
	views := p.Views()
	require.Len(t, views, 3)
	assert.Equal(t, "down: full", views[0].Health+": "+views[0].Reason)
	assert.Equal(t, 4, views[1].Free)
	assert.Equal(t, "drain", views[2].State)
	assert.Equal(t, 7, views[2].Cap)
	harness.HangUpWhole(t, call)
}

func TestFailedUpgradeLeavesTheOldProcessServingAndSaving(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		spoil func(*harness.Process)
		why   string
	}{
		"no binary":           {func(p *harness.Process) { p.Install("missing") }, "no such file"},
		"not a program":       {func(p *harness.Process) { p.Install(program(p.Lab, "\x7fELF")) }, "exec format error"},
		"a binary that exits": {func(p *harness.Process) { p.Install(program(p.Lab, "#!/bin/sh\nexit 3\n")) }, "exit status 3"},
		"bad settings":        {func(p *harness.Process) { p.Write("env", "CALLGATE_MAXCONN=many") }, "CALLGATE_MAXCONN"},
		// This one is read only after the old process has stepped down.
		"a bad CA file": {func(p *harness.Process) { p.Write("ca.pem", "not a certificate") }, "ca.pem"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := harness.NewLab(t)
			fleets, list := lab.Fleets(1)
			p := lab.Start(harness.Launch{
				Env:  harness.Env{"FLEETS": list, "QUEUE_TIMEOUT": "1m"},
				Args: []string{"serve", "--env-file", lab.Write("env", "CALLGATE_MAXCONN=2")}, Binary: lab.Install(harness.Binary(t)),
			})
			calls, waiting := generations(p, 2, 1), enqueue(p)

			c.spoil(p)
			result := p.Run("upgrade")
			assert.NotZero(t, result.Code)
			assert.Contains(t, result.Stderr, c.why)
			p.AwaitLog("upgrade failed")
			view := p.Views()[0]
			assert.Equal(t, [3]int{2, 1, 0}, [3]int{view.Calls, view.Old, view.Foreign})
			assert.Len(t, listCalls(p), 2)

			harness.HangUpWhole(t, calls[0]...)
			harness.HangUpWhole(t, waiting(), calls[1][0])
			harness.HangUpWhole(t, p.Call())
			assert.Equal(t, 2, fleets[0].Counters().PeakCalls)
			setState(p, "fleet1", "drain")

			lab.Install(harness.Binary(t))
			lab.Write("env", "")
			require.NoError(t, lab.CA.WriteFile(lab.CAFile))
			p.Upgrade()
			assert.Equal(t, "drain", p.Views()[0].State)
		})
	}
}

func TestFailedUpgradesUnderLoadPassNoCap(t *testing.T) {
	t.Parallel()
	p, fleet := serve(t, harness.Env{"MAXCONN": "6", "QUEUE_TIMEOUT": "1m"})
	calls := generations(p, 2, 2)
	crowd := newCrowd(t)
	crowd.call(p, 6)
	crowd.knock(p)
	harness.Wait(t, "calls wait", func() bool { return p.Metric("callgate_queue_length") > 0 })

	p.Write("ca.pem", "not a certificate")
	for range 5 {
		assert.Contains(t, p.Run("upgrade").Stderr, "ca.pem")
	}
	crowd.stop()
	harness.HangUpWhole(t, append(calls[0], calls[1]...)...)
	p.AwaitCalls(0)
	assert.Equal(t, 6, fleet.Counters().PeakCalls)
}

func TestUpgradeSaysWhenNothingRuns(t *testing.T) {
	t.Parallel()
	result := harness.Run(t, harness.Env{"STATE_DIR": harness.ShortDir(t)}, "upgrade")
	assert.NotZero(t, result.Code)
	assert.Contains(t, result.Stderr, "no Callgate is running")
}

func TestAHungSuccessorIsEndedAndPassesNoCap(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := lab.Fleets(1)
	p := lab.Start(harness.Launch{
		Env: harness.Env{"FLEETS": list, "MAXCONN": "2", "QUEUE_TIMEOUT": "1m"}, Binary: lab.Install(harness.Binary(t)),
	})
	old := p.Call()
	p.Upgrade()

	// It says that it is prepared, is sent the snapshot, and does no more.
	lab.Install(program(lab, "#!/bin/sh\necho '{\"version\":1,\"prepared\":true}' >&3\nread snapshot <&3\necho hanging\nexec sleep 60\n"))
	p.Signal(syscall.SIGUSR2)
	p.AwaitLog("hanging")
	assert.Equal(t, 1, p.Views()[0].Calls)
	crowd := newCrowd(t)
	crowd.call(p, 3)
	p.AwaitLog("the new process was not ready within")
	crowd.stop()

	harness.HangUpWhole(t, old)
	assert.Equal(t, 2, fleets[0].Counters().PeakCalls)
}
