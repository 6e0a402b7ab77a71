package ingress

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
	"callgate/test/testenv/nameserver"
)

// ownAddress returns a loopback address on which the test has every port to itself.
func ownAddress(t *testing.T) netip.Addr {
	t.Helper()
	addr := netip.AddrFrom4([4]byte{127, 1 + rand.N[byte](250), rand.N[byte](255), 1 + rand.N[byte](250)})
	listener, err := net.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
	if err != nil {
		testenv.Missing(t, "loopback has only one address: "+err.Error())
	}
	require.NoError(t, listener.Close())
	return addr
}

// withResolver returns a wrapper under which a program asks only the name server at addr.
func withResolver(t *testing.T, lab *harness.Lab, addr netip.Addr) []string {
	t.Helper()
	conf := lab.Write("resolv.conf", "nameserver "+addr.String()+"\noptions use-vc\n")
	wrapper := []string{
		testenv.Program(t, "unshare"), "--mount", "--propagation=private",
		"sh", "-c", `mount --bind "$0" /etc/resolv.conf && exec "$@"`, conf,
	}
	if out, err := exec.Command(wrapper[0], append(wrapper[1:], "true")...).CombinedOutput(); err != nil {
		testenv.Missing(t, "cannot give a process its own resolv.conf: "+string(out))
	}
	return wrapper
}

func TestCallsAndProbesFollowAFleetToItsNewAddress(t *testing.T) {
	lab := newLab(t)
	here := ownAddress(t)
	there := here.Next()
	wrapper := withResolver(t, lab, here)
	names, err := nameserver.Listen(netip.AddrPortFrom(here, 53).String())
	if err != nil {
		testenv.Missing(t, "cannot start a name server: "+err.Error())
	}
	t.Cleanup(names.Close)
	names.Set("fleet.test", here.String())
	old, moved := namedFleet(lab, here.String()+":8443"), namedFleet(lab, there.String()+":8443")
	p := lab.Start(harness.Launch{Env: patient("fleet.test:8443", nil), Wrapper: wrapper, Environ: []string{"GODEBUG=netdns=go"}})
	p.AwaitReports()
	before := p.Call()

	names.Set("fleet.test", there.String())
	after := p.Call()
	assert.Equal(t, 1, old.Counters().Accepted)
	assert.Equal(t, 1, moved.Counters().Accepted)
	harness.HangUpWhole(t, before)

	old.Die()
	harness.Wait(t, "probes reach the new address", func() bool { return moved.Counters().Probes > 1 })
	harness.HangUpWhole(t, after)
	assert.Zero(t, p.Metric(`callgate_fleet_ejections_total{fleet="fleet1"}`))
}

// namedFleet starts a fleet whose certificate is for fleet.test.
func namedFleet(lab *harness.Lab, addr string) *fleetsim.Server {
	cert, err := lab.CA.Issue("fleet.test")
	require.NoError(lab.T, err)
	return lab.Fleet(fleetsim.Options{Addr: addr, Certificate: &cert.TLS})
}
