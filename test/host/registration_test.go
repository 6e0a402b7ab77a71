package host_test

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const token = "s3cret-token"

// register starts the router, to register with the given admin URLs. It returns the
// name that the host will have. The public URL is a forwarder's, as it must be known
// before the router has a port.
func (m *machine) register(ingresses string) (name string) {
	m.lab.T.Helper()
	public := listen(m.lab.T)
	m.start(harness.Env{
		"REGISTER_WITH": ingresses, "REGISTER_TOKEN": token, "PUBLIC_URL": "https://" + public.Addr().String(),
	})
	go forward(public, m.HTTPS)
	return public.Addr().String()
}

func isUp(fleet harness.FleetView) bool { return fleet.Health == "up" }

func TestHostJoinsItsIngressesAndIsWithdrawnWhileItsCallsFinish(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	first, second := lab.Serve(harness.Env{"ADMIN_TOKEN": token}), lab.Serve(harness.Env{"ADMIN_TOKEN": token})
	silent := listen(t) // an ingress that never answers holds up no other
	m := newMachine(lab, 3)
	name := m.register("http://" + silent.Addr().String() + ",http://" + first.Admin + ",http://" + second.Admin)

	assert.Equal(t, 3, first.AwaitFleet(name, "is up", isUp).Cap)
	second.AwaitFleet(name, "is up", isUp)
	calls := append(first.Calls(1), second.Call())

	m.addWorker(fleetsim.Options{ID: 4})
	first.AwaitFleet(name, "has grown", func(fleet harness.FleetView) bool { return fleet.Cap == 4 })
	m.workers[3].Close()
	first.AwaitFleet(name, "has shrunk", func(fleet harness.FleetView) bool { return fleet.Cap == 3 })

	m.Signal(syscall.SIGTERM)
	for _, ingress := range []*harness.Process{first, second} {
		ingress.AwaitLog("fleet removed")
		_, err := ingress.Dial(ingress.URL())
		assert.Equal(t, http.StatusServiceUnavailable, harness.Status(err))
	}
	harness.HangUpWhole(t, calls...)
	assert.Zero(t, m.ExitCode())
	assert.NotContains(t, m.Log(), token)
}

func TestUpgradeLeavesTheRegistrationToTheNewProcess(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	ingress, m := lab.Serve(harness.Env{"ADMIN_TOKEN": token}), newMachine(lab, 2)
	name := m.register("http://" + ingress.Admin)
	ingress.AwaitFleet(name, "is up", isUp)

	m.Upgrade()
	require.Zero(t, m.ExitCode())
	harness.HangUpWhole(t, ingress.Call())
	assert.Empty(t, ingress.Logged("fleet removed"))

	// A renewal brings back a host that the ingress has lost.
	require.Less(t, ingress.API(http.MethodDelete, "/api/v1/fleets/"+name, "").Status, 300)
	ingress.AwaitFleet(name, "is back", isUp)
}

func TestFailureToRegisterIsLoggedOnceAndRetried(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	ingress := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if asked.Add(1) <= 3 {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = w.Write([]byte("{}"))
	}))
	t.Cleanup(ingress.Close)
	m := newMachine(harness.NewLab(t), 1)
	m.register(ingress.URL)

	m.AwaitLog(`"msg":"registered"`)
	failures := m.Logged("cannot register")
	require.Len(t, failures, 1)
	assert.Equal(t, "CALLGATE_REGISTER_TOKEN", failures[0]["check"])
}

// forward joins each connection of listener to address, until listener is closed.
func forward(listener net.Listener, address string) {
	pour := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	for {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		if far, err := net.Dial("tcp", address); err != nil {
			_ = near.Close()
		} else {
			go pour(far, near)
			go pour(near, far)
		}
	}
}
