package registry_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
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

// service is pods on one port, behind one name. Pod n is at 127.0.0.(10+n).
type service struct {
	lab   *harness.Lab
	names *nameserver.Server
	port  int
	pods  []*fleetsim.Server
}

func newService(lab *harness.Lab, pods int) *service {
	if runtime.GOOS != "linux" {
		testenv.Missing(lab.T, "only Linux has all of 127.0.0.0/8")
	}
	s := &service{lab: lab, names: nameserver.Start(lab.T), port: harness.SparePort(lab.T)}
	cert, err := lab.CA.Issue("bots.test")
	require.NoError(lab.T, err)
	for n := range pods {
		s.pods = append(s.pods, lab.Fleet(fleetsim.Options{Addr: fmt.Sprint(podIP(n), ":", s.port), Certificate: &cert.TLS}))
	}
	return s
}

func podIP(n int) string { return fmt.Sprint("127.0.0.", 10+n) }

func (s *service) name(pod int) string { return "bots-" + s.pods[pod].Addr() }

func (s *service) env() harness.Env {
	return harness.Env{
		"FLEETS": fmt.Sprint("dns+https://bots.test:", s.port), "DNS_SERVER": s.names.Addr,
		"MAXCONN": "2", "QUEUE_TIMEOUT": "10m", "SETUP_TIMEOUT": "10m", "CONNECT_TIMEOUT": "10m", "HEDGE_AFTER": "0",
	}
}

func (s *service) publish(pods ...int) {
	var addresses []string
	for _, n := range pods {
		addresses = append(addresses, podIP(n))
	}
	s.names.Set("bots.test", addresses...)
}

func (s *service) awaitListed(p *harness.Process, pods ...int) {
	p.T.Helper()
	harness.Wait(p.T, fmt.Sprint("the fleets are the pods ", pods), func() bool {
		return slices.EqualFunc(p.Views(), pods, func(view harness.FleetView, n int) bool { return view.Name == s.name(n) })
	})
}

func reloadAndWait(p *harness.Process) {
	p.T.Helper()
	before := len(p.Logged("reloaded"))
	p.Signal(syscall.SIGHUP)
	harness.Wait(p.T, "it has reloaded", func() bool { return len(p.Logged("reloaded")) > before })
}

// keepCalling keeps n calls up or waiting, each of which must be answered and lose
// nothing.
func (g group) keepCalling(n int) (stop func()) {
	t := g[0].T
	ctx, cancel := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	for _, url := range g.urls(n) {
		callers.Go(func() {
			for ctx.Err() == nil {
				call, err := g[0].Dial(url)
				if !assert.NoError(t, err, "a call was refused") {
					return
				}
				select {
				case <-call.Done():
				case <-time.After(400 * time.Millisecond): // the length of a call
				}
				result := call.Hangup()
				assert.NoError(t, result.Cut, "a call was cut")
				assert.Equal(t, result.Sent, result.Echoed)
			}
		})
	}
	return func() { cancel(); callers.Wait() }
}

func TestPodsAreReplacedOneByOneUnderLoad(t *testing.T) {
	t.Parallel()
	for range 5 {
		s := newService(harness.NewLab(t), 6)
		s.publish(0, 1, 2)
		g := serveShared(s.lab, 2, startRedis(t).url(), s.env())
		replacePods(s, g)
		peaks := make([]int, len(s.pods))
		for n, pod := range s.pods {
			peaks[n] = pod.Counters().PeakCalls
		}
		// The cap is shared only while Redis answers in time, which a busy machine can prevent.
		if slices.Max(peaks) <= 2 || !g.wentAlone() {
			assert.Equal(t, []int{2, 2, 2, 2, 2, 2}, peaks)
			return
		}
		for _, p := range g {
			p.Kill()
		}
	}
	t.Fatal("the ingresses lost Redis in each of 5 runs")
}

// replacePods keeps more callers than slots busy while pods 3 to 5 replace 0 to 2. The
// ingresses learn of a change at different moments: by the clock, a reload or an upgrade.
func replacePods(s *service, g group) {
	t := s.lab.T
	stop := g.keepCalling(10)
	defer stop()
	awaitFull := func(pod int) {
		harness.Wait(t, "a pod is at its cap", func() bool { return s.pods[pod].Counters().PeakCalls >= 2 })
	}
	for old, hasten := range []func(){
		func() { reloadAndWait(g[0]) },
		func() { g[0].Upgrade(); reloadAndWait(g[1]) },
		func() { reloadAndWait(g[0]); g[1].Upgrade() },
	} {
		awaitFull(old)
		s.publish(old+1, old+2, old+3)
		hasten()
		for _, p := range g {
			s.awaitListed(p, old+1, old+2, old+3)
		}
		awaitFull(old + 3)
		harness.Wait(t, "the old pod's calls have ended", func() bool {
			return s.pods[old].Counters().Calls == 0 && !slices.ContainsFunc(g, func(p *harness.Process) bool {
				return strings.Contains(p.API(http.MethodGet, "/api/v1/calls", "").Body, s.name(old))
			})
		})
		s.pods[old].Close()
	}
}

func TestFoundFleetsAndTheirDrainsOutlastAFailingNameServer(t *testing.T) {
	t.Parallel()
	s := newService(harness.NewLab(t), 3)
	s.publish(0, 1)
	p := serve(s.lab, s.env())
	require.Zero(t, p.Run("drain", s.name(1)).Code)
	call := p.Call()

	s.names.Fail(dns.RcodeServerFailure)
	reloadAndWait(p)
	p.Upgrade()
	s.awaitListed(p, 0, 1)
	assert.EqualValues(t, 1, p.Metric("callgate_dns_lookups_failing"))
	harness.HangUpWhole(t, p.Call())
	result := p.Run("check")
	assert.NotZero(t, result.Code)
	assert.Contains(t, result.Stderr, "cannot resolve bots.test")

	s.names.Fail(0)
	s.publish(2)
	reloadAndWait(p)
	harness.HangUpWhole(t, p.Call(), call)
	assert.Equal(t, 2, s.pods[0].Counters().Accepted, "a pod that has left keeps its call, and gets no other")

	s.publish(1, 2)
	reloadAndWait(p)
	assert.Equal(t, "drain", p.Views()[0].State)
	assert.Zero(t, s.pods[1].Counters().Accepted)
}

func TestAnAnswerPastTheLimitOnFleetsIsRefused(t *testing.T) {
	t.Parallel()
	s := newService(harness.NewLab(t), 1)
	const name = "_wss._tcp.bots.test"
	targets := []net.SRV{{Target: "bots.test", Port: uint16(s.port)}}
	s.publish(0)
	s.names.SetSRV(name, targets...)
	env := s.env()
	env["FLEETS"] = "dnssrv+https://" + name
	p := serve(s.lab, env)

	var addresses []string
	for i := range 2500 {
		addresses = append(addresses, fmt.Sprintf("127.1.%d.%d", i/250, i%250+1))
	}
	s.names.Set("many.test", addresses...)
	for port := range uint16(4) {
		targets = append(targets, net.SRV{Target: "many.test", Port: uint16(s.port) - port})
	}
	s.names.SetSRV(name, targets...)
	const message = "10001 fleets, more than the limit of 10000"
	p.Signal(syscall.SIGHUP)
	p.AwaitLog(message)
	s.awaitListed(p, 0)
	harness.HangUpWhole(t, p.Call())
	assert.Contains(t, p.Run("check").Stderr, message)
}
