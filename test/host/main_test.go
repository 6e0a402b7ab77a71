// Package host_test drives `callgate host` as carriers, ingresses and operators do.
package host_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	atCapacity = `{"error":"at_capacity"}`
	// onePoll leaves the host with what its first poll showed, so that belief lags.
	onePoll = "8760h"
)

// machine is a fleet host: a directory of workers' sockets, and the router once started.
type machine struct {
	*harness.Process
	lab     *harness.Lab
	dir     string
	workers fleetsim.Group
}

func newMachine(lab *harness.Lab, workers int) *machine {
	m := &machine{lab: lab, dir: harness.ShortDir(lab.T)}
	for id := 1; id <= workers; id++ {
		m.addWorker(fleetsim.Options{ID: id})
	}
	return m
}

// newHost starts simulated workers and a router that has polled them.
func newHost(t *testing.T, workers int, env harness.Env) *machine {
	t.Helper()
	m := newMachine(harness.NewLab(t), workers).start(env)
	m.AwaitReports()
	return m
}

func (m *machine) socket(id int) string {
	return filepath.Join(m.dir, fmt.Sprintf("worker-%d.sock", id))
}

func (m *machine) addWorker(options fleetsim.Options) *fleetsim.Server {
	m.lab.T.Helper()
	options.Socket = m.socket(options.ID)
	worker, err := fleetsim.StartWorker(options)
	require.NoError(m.lab.T, err)
	m.lab.T.Cleanup(worker.Close)
	m.workers = append(m.workers, worker)
	return worker
}

// addScripted starts a worker that reports itself free, and leaves the rest to handler.
func (m *machine) addScripted(id int, handler http.HandlerFunc) {
	m.lab.T.Helper()
	listener, err := net.Listen("unix", m.socket(id))
	require.NoError(m.lab.T, err)
	server := &httptest.Server{Listener: listener, Config: &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/health" {
				_, _ = io.WriteString(w, `{"status":"ok","worker_calls":0,"worker_max":1}`)
			} else {
				handler(w, r)
			}
		}),
	}}
	server.Start()
	m.lab.T.Cleanup(server.Close)
}

func (m *machine) start(env harness.Env) *machine {
	m.lab.T.Helper()
	settings := harness.Env{"WORKERS": filepath.Join(m.dir, "worker-*")}
	maps.Copy(settings, env)
	m.Process = m.lab.Start(harness.Launch{Args: []string{"host"}, Env: settings})
	return m
}

// restart kills the router and starts another on its state, with new ports.
func (m *machine) restart(workers string) *machine {
	m.T.Helper()
	m.Kill()
	return m.start(harness.Env{"STATE_DIR": m.Env["STATE_DIR"], "WORKERS": workers})
}

// request keeps the target as it is spelt.
func (m *machine) request(method, target string, body io.Reader) *http.Request {
	m.T.Helper()
	request, err := http.NewRequest(method, "https://"+m.HTTPS+target, body)
	require.NoError(m.T, err)
	return request
}

func (m *machine) send(method, target, body string) harness.Response {
	m.T.Helper()
	response, err := m.Do(m.request(method, target, strings.NewReader(body)))
	require.NoError(m.T, err)
	return response
}

func (m *machine) post(target string) harness.Response {
	m.T.Helper()
	return m.send(http.MethodPost, target, `{"room":"r1"}`)
}

func (m *machine) health() string {
	m.T.Helper()
	response := m.send(http.MethodGet, "/health/fleet", "")
	require.Equal(m.T, http.StatusOK, response.Status)
	return response.Body
}

func (m *machine) awaitHealth(part string) {
	m.T.Helper()
	harness.Wait(m.T, "/health/fleet has "+part, func() bool { return strings.Contains(m.health(), part) })
}

func (m *machine) awaitAvailable(n int) {
	m.T.Helper()
	m.awaitHealth(fmt.Sprintf(`"fleet_available":%d,`, n))
}

func (m *machine) ids() (ids []string) {
	m.T.Helper()
	var report struct{ Workers []struct{ ID string } }
	require.NoError(m.T, json.Unmarshal([]byte(m.health()), &report))
	for _, worker := range report.Workers {
		ids = append(ids, worker.ID)
	}
	return ids
}

func (m *machine) totals() fleetsim.Counters { return m.workers.Summary().Total }
