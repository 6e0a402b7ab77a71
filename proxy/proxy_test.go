package proxy

import (
	"context"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/call/live"
	"callgate/internal/metrics"
	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/internal/wire/relay"
)

// minedDialer makes connections that blow up when they are read, while it is armed.
type minedDialer struct {
	address string
	armed   atomic.Bool
}

func (d *minedDialer) Dial(context.Context) (net.Conn, error) {
	conn, err := net.Dial("tcp", d.address)
	if d.armed.Load() {
		return mine{conn}, err
	}
	return relay.NewSocket(conn, nil), err
}

type mine struct{ net.Conn }

func (mine) Read([]byte) (int, error) { panic("boom") }

type unobserved struct{}

func (unobserved) Refused(string)               {}
func (unobserved) Failed(string)                {}
func (unobserved) Carried(string, int64, int64) {}

func TestPanicCostsOneCall(t *testing.T) {
	fleet, err := fleetsim.StartFleet(fleetsim.Options{})
	require.NoError(t, err)
	defer fleet.Close()
	carrier, err := relay.New(time.Hour)
	require.NoError(t, err)
	defer carrier.Close()
	dialer, pool := &minedDialer{address: fleet.Addr()}, &balancer.Pool{}
	pool.Configure([]balancer.Target{{Name: "fleet1", Cap: 2, State: balancer.Ready, Dialer: dialer}}, nil)
	server := httptest.NewUnstartedServer(&Proxy{
		Policy: Policy{ResponseTimeout: time.Minute}, Next: http.NotFoundHandler(),
		Pool: pool, Relay: carrier, Calls: &live.Table{}, Observer: unobserved{},
		Metrics: metrics.New(), Log: slog.New(slog.DiscardHandler),
	})
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Start()
	defer server.Close()
	options := loadgen.CallOptions{URL: server.URL + "/ws/bot", Grace: time.Minute}

	before, err := loadgen.Dial(t.Context(), options)
	require.NoError(t, err)
	dialer.armed.Store(true)
	_, err = loadgen.Dial(t.Context(), options)
	require.Error(t, err)
	dialer.armed.Store(false)
	after, err := loadgen.Dial(t.Context(), options)
	require.NoError(t, err, "the victim's slot is free again")

	require.Eventually(t, func() bool { return fleet.Counters().Calls == 2 && after.Echoed() > 0 }, time.Minute, time.Millisecond,
		"the victim's connection to the fleet is closed")
	for _, call := range []*loadgen.Call{before, after} {
		result := call.Hangup()
		assert.NoError(t, result.Cut)
		assert.Equal(t, result.Sent, result.Echoed)
	}
}
