package ingress

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const (
	healthy = `{"status":"ok","fleet_calls":0,"fleet_max":16,"fleet_available":16}`
	full    = `{"status":"ok","fleet_calls":16,"fleet_max":16,"fleet_available":0}`
)

func reply(status int, body string, fields ...string) string {
	head := fmt.Sprintf("HTTP/1.1 %d %s\r\nContent-Length: %d\r\n\r\n", status, http.StatusText(status), len(body))
	return withFields(head, fields...) + body
}

// puppets are fleets that answer probes themselves, and leave all else to the test.
type puppets struct {
	lab       *harness.Lab
	listeners []net.Listener
	urls      []string
	offers    chan *offer

	// health returns the whole response to a probe. It may block.
	health      atomic.Pointer[func() string]
	connections atomic.Int64 // that began with a probe
	probes      atomic.Int64
}

// offer is a request that has reached a fleet.
type offer struct {
	*end
	fleet string
	head  string
}

// newPuppets starts a fleet for each scheme, "https" or "http".
func newPuppets(lab *harness.Lab, schemes ...string) *puppets {
	f := &puppets{lab: lab, offers: make(chan *offer, 64)}
	f.report(http.StatusOK, healthy)
	for i, scheme := range schemes {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(lab.T, err)
		lab.T.Cleanup(func() { _ = listener.Close() })
		f.listeners, f.urls = append(f.listeners, listener), append(f.urls, scheme+"://"+listener.Addr().String())
		if scheme == "https" {
			go f.accept(tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{lab.Cert.TLS}}), i)
		} else {
			go f.accept(listener, i)
		}
	}
	return f
}

// stage starts n puppets with TLS, and an ingress that has heard from each.
func stage(lab *harness.Lab, n int, env harness.Env) (*harness.Process, *puppets) {
	lab.T.Helper()
	f := newPuppets(lab, strings.Fields(strings.Repeat("https ", n))...)
	return f.serve(env), f
}

func (f *puppets) serve(env harness.Env) *harness.Process {
	f.lab.T.Helper()
	p := serve(f.lab, strings.Join(f.urls, ","), env)
	p.AwaitReports()
	return p
}

func (f *puppets) report(status int, body string) {
	f.health.Store(new(func() string { return reply(status, body) }))
}

func (f *puppets) accept(listener net.Listener, i int) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go f.handle(newEnd(f.lab.T, conn), fmt.Sprint("fleet", i+1))
	}
}

func (f *puppets) handle(e *end, name string) {
	defer e.Close()
	for first := true; ; first = false {
		head, err := e.readHead()
		if err != nil {
			return
		}
		if !strings.HasPrefix(head, "GET /health/fleet ") {
			f.offers <- &offer{end: e, fleet: name, head: head}
			<-f.lab.T.Context().Done()
			return
		}
		if f.probes.Add(1); first {
			f.connections.Add(1)
		}
		_, _ = io.WriteString(e, (*f.health.Load())()) // the next read fails too
	}
}

// next waits for a request to reach any of the fleets.
func (f *puppets) next() *offer {
	f.lab.T.Helper()
	select {
	case o := <-f.offers:
		return o
	case <-time.After(harness.Patience):
		require.FailNow(f.lab.T, "no request reached a fleet")
		return nil
	}
}

// connect places a call, and returns its two ends after the 101.
func (f *puppets) connect(p *harness.Process) (carrier, fleet *end) {
	p.T.Helper()
	carrier = ask(p, upgrade("/ws/bot"))
	fleet = f.next().send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	return carrier, fleet
}

// expectNoOffer shows that nothing has reached a fleet, by a call that is the next to.
func (f *puppets) expectNoOffer(p *harness.Process) {
	p.T.Helper()
	ask(p, upgrade("/ws/marker"))
	require.Equal(p.T, "/ws/marker", f.next().request().RequestURI)
}

func (o *offer) request() *http.Request {
	o.t.Helper()
	request, err := http.ReadRequest(bufio.NewReader(strings.NewReader(o.head)))
	require.NoError(o.t, err)
	return request
}

// converse requires that a frame passes each way.
func converse(carrier, fleet *end) {
	carrier.t.Helper()
	carrier.send(carrierFrame)
	fleet.expect(carrierFrame)
	fleet.send(fleetFrame)
	carrier.expect(fleetFrame)
}
