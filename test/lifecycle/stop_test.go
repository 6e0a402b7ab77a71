package lifecycle

import (
	"net"
	"net/http"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// serve starts an ingress on one fleet, which has more workers than any cap used here.
func serve(t *testing.T, env harness.Env) (*harness.Process, *fleetsim.Server) {
	t.Helper()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	env["FLEETS"] = fleet.URL()
	return lab.Serve(env), fleet
}

func awaitClosed(t *testing.T, address string) {
	t.Helper()
	harness.Wait(t, address+" is closed", func() bool {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
		}
		return err != nil
	})
}

func TestStopWaitsForTheLastCall(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{})
	calls := p.Calls(2)

	p.Signal(syscall.SIGTERM)
	awaitClosed(t, p.HTTPS)
	awaitClosed(t, p.HTTP)
	assert.Equal(t, http.StatusServiceUnavailable, p.API(http.MethodGet, "/readyz", "").Status)
	harness.HangUpWhole(t, calls[0])
	p.AwaitCalls(1)
	harness.HangUpWhole(t, calls[1])

	assert.Zero(t, p.ExitCode())
	assert.Len(t, p.Logged("call ended"), 2)
	assert.NoFileExists(t, filepath.Join(p.Env["STATE_DIR"], "admin.sock"))
}

func TestStopFailsHealthButAcceptsDuringTheDelay(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"SHUTDOWN_DELAY": "10m"})
	p.Signal(syscall.SIGTERM)
	p.AwaitLog("stopping once")

	for _, url := range []string{"https://" + p.HTTPS + "/haproxy-health", "http://" + p.HTTP + "/haproxy-health", "http://" + p.Admin + "/readyz"} {
		assert.Equal(t, http.StatusServiceUnavailable, get(p, url), url)
	}
	harness.HangUpWhole(t, p.Call())
	assert.Contains(t, p.Run("upgrade").Stderr, "it is stopping")

	p.Signal(syscall.SIGTERM)
	assert.Zero(t, p.ExitCode())
}

func TestStopClosesTheListenersAfterTheDelay(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"SHUTDOWN_DELAY": "300ms"})
	call := p.Call()
	p.Signal(syscall.SIGTERM)
	awaitClosed(t, p.HTTPS)
	harness.HangUpWhole(t, call)
	assert.Zero(t, p.ExitCode())
}

func TestStopEndsCallsAtTheTimeout(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"SHUTDOWN_TIMEOUT": "300ms"})
	call := p.Call()
	p.Signal(syscall.SIGTERM)
	awaitCut(t, call)
	assert.Zero(t, p.ExitCode())
	assert.Contains(t, p.Log(), "CALLGATE_SHUTDOWN_TIMEOUT has passed")
	assert.Len(t, p.Logged("call ended"), 1)
}

func TestSecondSignalStopsAtOnce(t *testing.T) {
	t.Parallel()
	for _, second := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		p, _ := serve(t, harness.Env{})
		call := p.Call()
		p.Signal(syscall.SIGTERM)
		awaitClosed(t, p.HTTPS)
		p.Signal(second)
		awaitCut(t, call)
		assert.Zero(t, p.ExitCode())
	}
}

func TestStopServesTheCallsThatWait(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": "1m"})
	first, second := p.Call(), enqueue(p)
	p.Signal(syscall.SIGTERM)
	awaitClosed(t, p.HTTPS)
	harness.HangUpWhole(t, first)
	harness.HangUpWhole(t, second())
	assert.Zero(t, p.ExitCode())
}

// systemd kills what is left of a service when its main process exits.
func TestStopWaitsForCallsInOldProcesses(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{})
	calls := generations(p, 2, 1)
	for _, pid := range p.PIDs() {
		signal(t, pid, syscall.SIGTERM)
	}
	awaitClosed(t, p.HTTPS)
	harness.HangUpWhole(t, calls[1]...)
	p.AwaitCalls(1)
	require.True(t, harness.Alive(p.PID()))
	harness.HangUpWhole(t, calls[0]...)
	awaitExit(t, p.PIDs()...)
}
