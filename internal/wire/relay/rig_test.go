package relay

import (
	"crypto/tls"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"callgate/internal/sim/devca"
	"callgate/test/testenv"
)

const maxWait = 30 * time.Second

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	goleak.VerifyTestMain(m)
}

// rig is a relay, and the means to put calls through it.
type rig struct {
	*Relay
	listener net.Listener
	server   *tls.Config
	client   *tls.Config
}

// eachPump runs a test on every pump that this system has, and requires that it
// leaves no goroutine or descriptor behind.
func eachPump(t *testing.T, idleTimeout time.Duration, test func(*testing.T, *rig)) {
	pumps := []string{"goroutines"}
	if runtime.GOOS == "linux" {
		pumps = append(pumps, "event loop")
	}
	for _, pump := range pumps {
		t.Run(pump, func(t *testing.T) {
			r := newRig(t, idleTimeout, pump == "event loop")
			goroutines, descriptors := goleak.IgnoreCurrent(), openSockets(t)
			test(t, r)
			require.Empty(t, r.live())
			goleak.VerifyNone(t, goroutines)
			require.Equal(t, descriptors, openSockets(t))
		})
	}
}

// openSockets leaves out a loop's own descriptors, which vary with how busy it is.
func openSockets(t *testing.T) (open int) {
	entries, err := os.ReadDir("/dev/fd")
	require.NoError(t, err)
	for _, entry := range entries {
		if info, err := os.Stat("/dev/fd/" + entry.Name()); err == nil && info.Mode().Type() == os.ModeSocket {
			open++
		}
	}
	return open
}

func newRig(t testing.TB, idleTimeout time.Duration, eventLoop bool) *rig {
	relay, err := New(idleTimeout)
	require.NoError(t, err)
	t.Cleanup(relay.Close)
	relay.grace = 10 * time.Millisecond // the peers of most tests never answer a close frame
	return rigOn(t, relay, eventLoop)
}

func rigOn(t testing.TB, relay *Relay, eventLoop bool) *rig {
	if !eventLoop {
		relay.loops.close()
		relay.loops = nil
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	ca, err := devca.New()
	require.NoError(t, err)
	cert, err := ca.Issue("localhost")
	require.NoError(t, err)
	return &rig{
		Relay: relay, listener: listener,
		server: &tls.Config{Certificates: []tls.Certificate{cert.TLS}, DynamicRecordSizingDisabled: true},
		client: &tls.Config{RootCAs: ca.Pool(), ServerName: "localhost", CurvePreferences: []tls.CurveID{tls.X25519}},
	}
}

// peer is the far end of one leg.
type peer struct {
	net.Conn
	tcp *net.TCPConn
}

func (p peer) closeWrite() {
	notifyClose(p.Conn)
	_ = p.tcp.CloseWrite()
}

func (p peer) reset() {
	_ = p.tcp.SetLinger(0)
	p.tcp.Close()
}

// leg connects a peer to an end for the relay. Small buffers make backpressure come soon.
func (r *rig) leg(t require.TestingT, secure bool) (peer, End) {
	far, err := net.Dial("tcp", r.listener.Addr().String())
	require.NoError(t, err)
	near, err := r.listener.Accept()
	require.NoError(t, err)
	p := peer{Conn: far, tcp: far.(*net.TCPConn)}
	require.NoError(t, p.tcp.SetWriteBuffer(64<<10))
	require.NoError(t, near.(*net.TCPConn).SetWriteBuffer(64<<10))
	require.NoError(t, far.SetDeadline(time.Now().Add(maxWait)))
	if !secure {
		return p, End{Conn: NewSocket(near, r.Relay)}
	}
	client, server := tls.Client(far, r.client), tls.Server(NewSocket(near, r.Relay), r.server)
	shaken := make(chan error)
	go func() { shaken <- client.Handshake() }()
	require.NoError(t, server.Handshake())
	require.NoError(t, <-shaken)
	p.Conn = client
	return p, End{Conn: server}
}

type testCall struct {
	*Tunnel
	carrier, fleet peer
	ended          chan Summary
}

// call starts a call with TLS on both legs.
func (r *rig) call(t require.TestingT) *testCall { return r.start(t, true, Options{}) }

func (r *rig) start(t require.TestingT, secure bool, options Options) *testCall {
	carrier, carrierEnd := r.leg(t, secure)
	fleet, fleetEnd := r.leg(t, secure)
	return r.join(carrier, fleet, carrierEnd, fleetEnd, options)
}

func (r *rig) join(carrier, fleet peer, carrierEnd, fleetEnd End, options Options) *testCall {
	c := &testCall{carrier: carrier, fleet: fleet, ended: make(chan Summary, 1)}
	options.Done = func(summary Summary) { c.ended <- summary }
	c.Tunnel = r.NewTunnel(carrierEnd, fleetEnd, options)
	c.Start()
	return c
}

// await waits for the relay to end the call, and only then closes the peers.
func (c *testCall) await(t require.TestingT) Summary {
	defer c.carrier.tcp.Close()
	defer c.fleet.tcp.Close()
	return receiveFrom(t, c.ended)
}

func receiveFrom[T any](t require.TestingT, channel <-chan T) (value T) {
	select {
	case value = <-channel:
	case <-time.After(maxWait):
		require.FailNow(t, "waited in vain")
	}
	return value
}
