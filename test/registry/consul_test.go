package registry_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv/nameserver"
)

// consul is a real agent on loopback, with its default settings for DNS.
type consul struct {
	lab      *harness.Lab
	dns, api string
}

func startConsul(lab *harness.Lab) consul {
	c := consul{lab: lab}
	args := []string{
		"agent", "-dev", "-log-level=warn", "-node=test", "-bind=127.0.0.1", "-client=127.0.0.1", "-grpc-port=-1", "-serf-wan-port=-1",
		"-hcl=disable_update_check=true",
	}
	for flag, addr := range map[string]*string{"dns": &c.dns, "http": &c.api, "server": new(string), "serf-lan": new(string)} {
		port := harness.SparePort(lab.T)
		args, *addr = append(args, fmt.Sprintf("-%s-port=%d", flag, port)), harness.Loopback(port)
	}
	harness.StartProgram(lab.T, []string{"CHECKPOINT_DISABLE=1"}, "consul", args...)
	harness.Wait(lab.T, "Consul has a leader", func() bool { return c.put("kv/ready", "") })
	return c
}

func (c consul) put(path, body string) bool {
	request, err := http.NewRequest(http.MethodPut, "http://"+c.api+"/v1/"+path, strings.NewReader(body))
	require.NoError(c.lab.T, err)
	response, err := c.lab.Do(request)
	return err == nil && response.Status == http.StatusOK
}

func (c consul) register(instance int, addr string) {
	at := netip.MustParseAddrPort(addr)
	require.True(c.lab.T, c.put("catalog/register", fmt.Sprintf(
		`{"Node":"node%d","Address":%q,"Service":{"Service":"bots","Port":%d}}`, instance, at.Addr(), at.Port())))
}

func TestEveryInstanceInConsulIsAFleet(t *testing.T) {
	t.Parallel()
	const instances = 100
	lab := harness.NewLab(t)
	agent, port := startConsul(lab), newService(lab, 0).port
	var pods []*fleetsim.Server
	for n := range instances {
		pods = append(pods, lab.Fleet(fleetsim.Options{Addr: fmt.Sprint(podIP(n), ":", port)}))
		agent.register(n, pods[n].Addr())
	}
	env := harness.Env{"DNS_SERVER": agent.dns, "MAXCONN": "1", "CHECK_INTERVAL": "10s", "HEDGE_AFTER": "0", "FLEETS": "server bots dnssrv+https://bots.service.consul. verify none"}
	p := lab.Serve(env)
	harness.Wait(t, "every instance is found", func() bool { return len(p.Views()) == instances })
	calls := p.Calls(instances)
	for _, pod := range pods {
		assert.Equal(t, 1, pod.Counters().Accepted, pod.Addr())
	}

	require.True(t, agent.put("catalog/deregister", `{"Node":"node0"}`))
	reloadAndWait(p)
	harness.Wait(t, "one has left", func() bool { return len(p.Views()) == instances-1 })
	harness.HangUpWhole(t, calls...)
	assert.Empty(t, p.Logged("some fleets may be missing"))

	env["FLEETS"] = fmt.Sprint("dns+https://bots.service.consul.:", port)
	byAddress := lab.Serve(env)
	harness.Wait(t, "every address is found", func() bool { return len(byAddress.Views()) == instances-1 })
}

func TestAFleetKeptForAnEmptyNameIsProbedWithNoLastingConnection(t *testing.T) {
	t.Parallel()
	lab, names := harness.NewLab(t), nameserver.Start(t)
	var opened, closed, probes atomic.Int32
	pod := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { probes.Add(1) }))
	pod.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			opened.Add(1)
		case http.StateClosed:
			closed.Add(1)
		}
	}
	pod.Start()
	t.Cleanup(pod.Close)
	names.Set("bots.test", "127.0.0.1")
	p := lab.Serve(harness.Env{
		"FLEETS":     fmt.Sprint("dns+http://bots.test:", netip.MustParseAddrPort(pod.Listener.Addr().String()).Port()),
		"DNS_SERVER": names.Addr, "CHECK_EXPECT": "status", "CHECK_INTERVAL": "100ms",
	})
	harness.Wait(t, "probes share a connection", func() bool { return probes.Load() > opened.Load()+1 })

	names.Set("bots.test")
	reloadAndWait(p)
	before := opened.Load()
	harness.Wait(t, "probes go on, and leave no connection", func() bool { return opened.Load() > before+2 && opened.Load() == closed.Load() })
	assert.Equal(t, "up", p.Views()[0].Health)
}
