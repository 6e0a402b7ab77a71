package dial

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func addrs(list string) (all []netip.Addr) {
	for text := range strings.FieldsSeq(list) {
		all = append(all, netip.MustParseAddr(text))
	}
	return all
}

func answering(list string) lookupFunc {
	return func(context.Context, string, string) ([]netip.Addr, error) { return addrs(list), nil }
}

func servfail(_ context.Context, _, host string) ([]netip.Addr, error) {
	return nil, &net.DNSError{Name: host, Err: "server misbehaving"}
}

func resolves(t *testing.T, n *hostName, find lookupFunc, want string) {
	t.Helper()
	got, err := n.resolve(t.Context(), find, time.Minute)
	require.NoError(t, err)
	assert.Equal(t, addrs(want), got)
}

func TestOnlyANameIsLookedUp(t *testing.T) {
	assert.NotNil(t, newHostName("tcp", "fleet.test:443"))
	assert.Nil(t, newHostName("tcp", "192.0.2.1:443"))
	assert.Nil(t, newHostName("tcp", "[fe80::1%eth0]:443"))
	assert.Nil(t, newHostName("unix", "/run/worker:1"))
}

func TestLastGoodAddressesServeAndEachOutageIsLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	n := newHostName("tcp", "fleet.test:443")
	n.log = slog.New(slog.NewTextHandler(&log, nil))
	_, err := n.resolve(t.Context(), servfail, time.Minute)
	assert.Equal(t, "cannot resolve fleet.test: server misbehaving", Reason(err), "with nothing known")

	for _, address := range []string{"192.0.2.1", "192.0.2.2"} {
		resolves(t, n, answering(address), address)
		resolves(t, n, servfail, address)
		resolves(t, n, servfail, address)
	}
	assert.Equal(t, 2, strings.Count(log.String(), "does not resolve"))
	assert.Equal(t, 1, strings.Count(log.String(), "resolves again"))
}

func TestASlowNameServerHoldsConnectionsUpOnceAndIsStillHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newHostName("tcp", "fleet.test:443")
		resolves(t, n, answering("192.0.2.1"), "192.0.2.1")
		var lookups atomic.Int32
		slow := func(context.Context, string, string) ([]netip.Addr, error) {
			lookups.Add(1)
			time.Sleep(5 * time.Second)
			return addrs("192.0.2.2"), nil
		}
		began := time.Now()
		for range 3 {
			got, err := n.resolve(t.Context(), slow, lookupWait)
			require.NoError(t, err)
			assert.Equal(t, addrs("192.0.2.1"), got)
			assert.Equal(t, lookupWait, time.Since(began))
		}
		time.Sleep(5 * time.Second)
		assert.EqualValues(t, 1, lookups.Load())
		resolves(t, n, servfail, "192.0.2.2")
	})
}

func TestTheAddressThatWorkedStaysFirstAndFamiliesAlternate(t *testing.T) {
	n := newHostName("tcp", "fleet.test:443")
	all := answering("2001:db8::1 2001:db8::2 2001:db8::3 ::ffff:192.0.2.1 192.0.2.2")
	resolves(t, n, all, "2001:db8::1 192.0.2.1 2001:db8::2 192.0.2.2 2001:db8::3")
	n.worked(netip.MustParseAddr("192.0.2.2"))
	resolves(t, n, all, "192.0.2.2 2001:db8::1 192.0.2.1 2001:db8::2 2001:db8::3")
	resolves(t, n, answering("192.0.2.7"), "192.0.2.7")
}

type countedConn struct {
	net.Conn
	open *atomic.Int32
}

func (c countedConn) Close() error { c.open.Add(-1); return nil }

func TestRace(t *testing.T) {
	const (
		works, alsoWorks = "192.0.2.1", "192.0.2.2"
		drops, refuses   = "192.0.2.3", "192.0.2.4"
		slow             = "192.0.2.5" // connects after 300 ms, even if it is no longer wanted
		timeout          = 2 * time.Second
	)
	for name, c := range map[string]struct {
		addrs  []string
		winner string
		took   time.Duration
		tried  int32
		err    error
	}{
		"the first works":         {addrs: []string{works, alsoWorks}, winner: works, tried: 1},
		"the first drops packets": {addrs: []string{drops, works, alsoWorks}, winner: works, took: 250 * time.Millisecond, tried: 2},
		"the first refuses":       {addrs: []string{refuses, works}, winner: works, tried: 2},
		"a slow one still wins":   {addrs: []string{slow, drops}, winner: slow, took: 300 * time.Millisecond, tried: 2},
		"a late one is closed":    {addrs: []string{slow, works}, winner: works, took: 250 * time.Millisecond, tried: 2},
		"none works":              {addrs: []string{refuses, drops}, took: timeout, tried: 2, err: syscall.ECONNREFUSED},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), timeout)
				defer cancel()
				var tried, open atomic.Int32
				began := time.Now()
				_, winner, err := race(ctx, addrs(strings.Join(c.addrs, " ")), func(ctx context.Context, addr netip.Addr) (net.Conn, error) {
					tried.Add(1)
					switch addr.String() {
					case refuses:
						return nil, syscall.ECONNREFUSED
					case drops:
						<-ctx.Done()
						return nil, ctx.Err()
					case slow:
						time.Sleep(300 * time.Millisecond)
					}
					open.Add(1)
					return countedConn{open: &open}, nil
				})
				require.ErrorIs(t, err, c.err)
				assert.Equal(t, c.took, time.Since(began))
				time.Sleep(time.Second)
				assert.Equal(t, c.tried, tried.Load())
				if c.err == nil {
					assert.Equal(t, c.winner, winner.String())
					assert.EqualValues(t, 1, open.Load(), "connections left open")
				}
			})
		})
	}
}
