// Package lifecycle tests reloads, stops and upgrades of the built binary.
package lifecycle

import (
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// liveCall is a call in the admin API.
type liveCall struct {
	ID     string `json:"id"`
	Caller string `json:"caller"`
	PID    int    `json:"pid"`
}

func listCalls(p *harness.Process) (calls []liveCall) {
	p.T.Helper()
	body := p.API(http.MethodGet, "/api/v1/calls", "").Body
	require.NoError(p.T, json.Unmarshal([]byte(body), &calls), body)
	return calls
}

func setState(p *harness.Process, fleet, state string) {
	p.T.Helper()
	response := p.API(http.MethodPost, "/api/v1/fleets/"+fleet+"/"+state, "")
	require.Less(p.T, response.Status, 300, response.Body)
}

// get returns the status of a GET, or 0 for no answer.
func get(p *harness.Process, url string) int {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return 0
	}
	response, _ := p.Do(request)
	return response.Status
}

func requireRefused(p *harness.Process) {
	p.T.Helper()
	_, err := p.Dial(p.URL())
	require.Equal(p.T, http.StatusServiceUnavailable, harness.Status(err), "%v", err)
}

// enqueue places a call that must wait, and returns the means to collect it.
func enqueue(p *harness.Process) (collect func() *loadgen.Call) {
	p.T.Helper()
	var (
		call *loadgen.Call
		err  error
		done = make(chan struct{})
	)
	go func() {
		defer close(done)
		call, err = p.Dial(p.URL())
	}()
	harness.Wait(p.T, "the call waits", func() bool { return p.Metric("callgate_queue_length") == 1 })
	return func() *loadgen.Call {
		p.T.Helper()
		<-done
		require.NoError(p.T, err)
		return call
	}
}

// generations places perProcess calls in each of n processes, and returns them by process.
func generations(p *harness.Process, n, perProcess int) [][]*loadgen.Call {
	p.T.Helper()
	calls := [][]*loadgen.Call{p.Calls(perProcess)}
	for len(calls) < n {
		p.Upgrade()
		calls = append(calls, p.Calls(perProcess))
	}
	return calls
}

func awaitCut(t *testing.T, calls ...*loadgen.Call) {
	t.Helper()
	for _, call := range calls {
		harness.Wait(t, "the call ends", func() bool { return closed(call.Done()) })
		require.Error(t, call.Wait().Cut)
	}
}

func awaitExit(t *testing.T, pids ...int) {
	t.Helper()
	harness.Wait(t, "the processes exit", func() bool { return !slices.ContainsFunc(pids, harness.Alive) })
}

func closed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

func signal(t *testing.T, pid int, signal syscall.Signal) {
	t.Helper()
	require.NoError(t, syscall.Kill(pid, signal))
}

func program(lab *harness.Lab, content string) string {
	lab.T.Helper()
	path := lab.Write("program", content)
	require.NoError(lab.T, os.Chmod(path, 0o700))
	return path
}
