package ingress

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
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

func TestCallsGoOnWhileTheNameServerFailsThroughAReloadAndAnUpgrade(t *testing.T) {
	lab := newLab(t)
	here, names := ownAddress(t), nameserver.Start(t)
	names.Set("fleet.test", here.String())
	namedFleet(lab, here.String()+":8443")
	p := serve(lab, "", harness.Env{"FLEETS_FILE": lab.Write("fleets", "fleet.test:8443"), "DNS_SERVER": names.Addr})
	p.AwaitReports()

	names.Fail(dns.RcodeServerFailure)
	harness.HangUpWhole(t, p.Calls(3)...)
	p.AwaitLog("does not resolve")

	lab.Write("fleets", "server fleet1 fleet.test:8443 ssl maxconn 20")
	p.Signal(syscall.SIGHUP)
	p.AwaitFleet("fleet1", "has its new cap", func(view harness.FleetView) bool { return view.Cap == 20 })
	harness.HangUpWhole(t, p.Call())
	p.Upgrade()
	harness.HangUpWhole(t, p.Call())

	names.Fail(dns.RcodeSuccess)
	harness.Wait(t, "the name resolves again", func() bool {
		harness.HangUpWhole(t, p.Call())
		return len(p.Logged("a fleet's name resolves again")) > 0
	})
	assert.Len(t, p.Logged("a fleet's name does not resolve"), 1)
	assert.Zero(t, p.Metric(`callgate_fleet_ejections_total{fleet="fleet1"}`))
}

// With no timeout, only a second connection beside the first gets the call through.
func TestACallGetsPastAnAddressThatDropsPackets(t *testing.T) {
	lab := newLab(t)
	before, names := ownAddress(t), nameserver.Start(t)
	hole, working := before.Next(), before.Next().Next()
	stop, err := testenv.Blackhole(hole.String() + ":8443")
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	t.Cleanup(stop)
	namedFleet(lab, before.String()+":8443")
	fleet := namedFleet(lab, working.String()+":8443")
	names.Set("fleet.test", before.String())
	p := serve(lab, "fleet.test:8443", harness.Env{"DNS_SERVER": names.Addr})
	p.AwaitReports()

	names.Set("fleet.test", hole.String(), working.String())
	harness.Wait(t, "a call reaches the new address", func() bool { // a slow lookup leaves a call on the old one
		began := time.Now()
		call := p.Call()
		t.Logf("answered in %v", time.Since(began))
		harness.HangUpWhole(t, call)
		return fleet.Counters().Accepted > 0
	})
	assert.Zero(t, p.Metric(`callgate_fleet_failures_total{fleet="fleet1"}`))
}

func TestAShortNameKeepsItsFleetsWhenItsSearchDomainFails(t *testing.T) {
	lab := newLab(t)
	here, names := ownAddress(t), nameserver.Start(t)
	wrapper := withResolver(t, lab, here)
	lab.Write("resolv.conf", "nameserver "+here.String()+"\nsearch refusing.test own.test wild.test\n")
	names.Set("bots.own.test", "127.0.0.2", "::1")
	var failing atomic.Uint32 // a type of record
	names.Misbehave(func(_ string, reply *dns.Msg) bool {
		switch q := reply.Question[0]; {
		case q.Name == "bots.refusing.test.", q.Name == "bots.":
			reply.Rcode = dns.RcodeRefused
		case q.Name == "bots.own.test." && uint32(q.Qtype) == failing.Load():
			reply.Rcode, reply.Answer = dns.RcodeServerFailure, nil
		}
		return true
	})
	p := lab.Start(harness.Launch{Env: patient("dns+http://bots:1", harness.Env{"DNS_SERVER": names.Addr}), Wrapper: wrapper})
	listed := func() (all []string) {
		before := len(p.Logged("reloaded"))
		p.Signal(syscall.SIGHUP)
		harness.Wait(t, "it has reloaded", func() bool { return len(p.Logged("reloaded")) > before })
		for _, view := range p.Views() {
			all = append(all, view.Name)
		}
		return all
	}
	both := []string{"bots-127.0.0.2:1", "bots-::1:1"}
	assert.Equal(t, both, listed())
	assert.Zero(t, p.Metric("callgate_dns_lookups_failing"), "the other domains may fail")

	for _, family := range []uint16{dns.TypeAAAA, dns.TypeA} {
		failing.Store(uint32(family))
		assert.Equal(t, both, listed())
		assert.NotZero(t, p.Metric("callgate_dns_lookups_failing"))
	}
	p.Upgrade()
	assert.Equal(t, both, listed(), "after an upgrade")
	names.Set("bots.wild.test", "127.0.0.9")
	assert.Equal(t, both, listed(), "the next domain does not stand in")

	names.Set("bots.wild.test")
	names.Set("bots.own.test", "127.0.0.2")
	failing.Store(0)
	assert.Equal(t, both[:1], listed())
	assert.Zero(t, p.Metric("callgate_dns_lookups_failing"))
}
