package ingress

import (
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/dns/dnsmessage"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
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

// nameServer gives one address for every name, over TCP.
type nameServer struct {
	net.Listener
	answer atomic.Pointer[netip.Addr]
}

func startNameServer(t *testing.T, at netip.AddrPort, answer netip.Addr) *nameServer {
	t.Helper()
	listener, err := net.Listen("tcp", at.String())
	if err != nil {
		testenv.Missing(t, "cannot start a name server: "+err.Error())
	}
	t.Cleanup(func() { _ = listener.Close() })
	s := &nameServer{Listener: listener}
	s.answer.Store(&answer)
	go func() {
		for conn, err := s.Accept(); err == nil; conn, err = s.Accept() {
			go s.handle(conn)
		}
	}()
	return s
}

// handle answers one query. Its client reports any failure.
func (s *nameServer) handle(conn net.Conn) {
	defer conn.Close()
	var size uint16
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	var message dnsmessage.Message
	packed := make([]byte, size)
	if _, err := io.ReadFull(conn, packed); err != nil || message.Unpack(packed) != nil {
		return
	}
	message.Response, message.Authoritative, message.Additionals = true, true, nil
	for _, question := range message.Questions {
		if question.Type == dnsmessage.TypeA {
			message.Answers = append(message.Answers, dnsmessage.Resource{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
				Body:   &dnsmessage.AResource{A: s.answer.Load().As4()},
			})
		}
	}
	packed, _ = message.Pack()
	_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...))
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
	names := startNameServer(t, netip.AddrPortFrom(here, 53), here)
	cert, err := lab.CA.Issue("fleet.test")
	require.NoError(t, err)
	old := lab.Fleet(fleetsim.Options{Addr: here.String() + ":8443", Certificate: &cert.TLS})
	moved := lab.Fleet(fleetsim.Options{Addr: there.String() + ":8443", Certificate: &cert.TLS})
	p := lab.Start(harness.Launch{Env: patient("fleet.test:8443", nil), Wrapper: wrapper, Environ: []string{"GODEBUG=netdns=go"}})
	p.AwaitReports()
	before := p.Call()

	names.answer.Store(&there)
	after := p.Call()
	assert.Equal(t, 1, old.Counters().Accepted)
	assert.Equal(t, 1, moved.Counters().Accepted)
	harness.HangUpWhole(t, before)

	old.Die()
	harness.Wait(t, "probes reach the new address", func() bool { return moved.Counters().Probes > 1 })
	harness.HangUpWhole(t, after)
	assert.Zero(t, p.Metric(`callgate_fleet_ejections_total{fleet="fleet1"}`))
}
