package lifecycle

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/pires/go-proxyproto"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const proxyV2 = "\r\n\r\n\x00\r\nQUIT\n"

// prefixed sends a header in one write with the TLS hello, as a load balancer may.
type prefixed struct {
	net.Conn
	header []byte
}

func (c *prefixed) Write(p []byte) (int, error) {
	_, err := c.Conn.Write(append(c.header, p...))
	c.header = nil
	return len(p), err
}

// echoBehind places a call that starts with header, and has one frame echoed.
func echoBehind(p *harness.Process, header []byte) error {
	dialer := websocket.Dialer{
		TLSClientConfig: p.TLS(), HandshakeTimeout: harness.Patience,
		NetDialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return &prefixed{conn, header}, err
		},
	}
	ws, _, err := dialer.Dial(p.URL(), nil)
	if err != nil {
		return err
	}
	defer ws.Close()
	require.NoError(p.T, ws.WriteMessage(websocket.TextMessage, []byte("hello")))
	_, echo, err := ws.ReadMessage()
	assert.Equal(p.T, "hello", string(echo))
	return err
}

func proxyHeader(t *testing.T, version byte, source string) []byte {
	t.Helper()
	address := net.TCPAddrFromAddrPort(netip.MustParseAddrPort(source))
	header, err := proxyproto.HeaderProxyFromAddrs(version, address, address).Format()
	require.NoError(t, err)
	return header
}

func TestProxyHeaderNamesTheCaller(t *testing.T) {
	t.Parallel()
	lab, callers := harness.NewLab(t), make(chan string, 1)
	fleet := lab.Fleet(fleetsim.Options{Observe: func(r *http.Request, _ []byte) {
		if r.URL.Path == "/ws/bot" {
			callers <- r.Header.Get("X-Forwarded-For")
		}
	}})
	p := lab.Serve(harness.Env{"FLEETS": fleet.URL(), "PROXY_PROTOCOL_FROM": "127.0.0.0/8"})

	for _, c := range []struct {
		header []byte
		caller string
	}{
		{proxyHeader(t, 1, "203.0.113.9:4000"), "203.0.113.9"},
		{proxyHeader(t, 2, "203.0.113.10:4000"), "203.0.113.10"},
		{proxyHeader(t, 1, "[2001:db8::1]:4000"), "2001:db8::1"},
		{proxyHeader(t, 2, "[2001:db8::2]:4000"), "2001:db8::2"},
		{[]byte("PROXY TCP6 2001:db8::7 192.0.2.4 40001 443\r\n"), "2001:db8::7"},
		{[]byte("PROXY TCP6 203.0.113.7 2001:db8::4 40001 443\r\n"), "203.0.113.7"},
		{[]byte(proxyV2 + "\x21\x00\x00\x00"), "127.0.0.1"},
		{[]byte(proxyV2 + "\x21\x01\x00\x00"), "127.0.0.1"},
		{[]byte("PROXY UNKNOWN\r\n"), "127.0.0.1"},
	} {
		require.NoError(t, echoBehind(p, c.header), c.caller)
		assert.Equal(t, c.caller, <-callers)
		p.AwaitLog(`"caller":"` + c.caller)
	}

	assert.Error(t, echoBehind(p, nil), "a listed network must send a header")
	assert.Error(t, echoBehind(p, []byte("PROXY TCP4 nonsense\r\n")))
	assert.Error(t, echoBehind(p, []byte(proxyV2+"\x21\x00\x00\x07"+"\x03\x00\x04junk")), "a wrong checksum")
	assert.EqualValues(t, 3, p.Metric(`callgate_dropped_connections_total{reason="bad_proxy_header"}`))

	for _, header := range []string{proxyV2 + "\x20\x00\x00\x00", "PROXY UNKNOWN\r\n", ""} {
		conn, err := net.Dial("tcp", p.Admin)
		require.NoError(t, err)
		_, err = io.WriteString(conn, header+"GET /readyz HTTP/1.0\r\nHost: "+p.Admin+"\r\n\r\n")
		require.NoError(t, err)
		response, _ := io.ReadAll(conn)
		_ = conn.Close()
		assert.Contains(t, string(response), " 200 OK", "the admin listener, after %q", header)
	}
}

func TestProxyHeaderIsRefusedFromOtherNetworks(t *testing.T) {
	t.Parallel()
	for _, listed := range []string{"", "127.0.0.2/32"} {
		p, fleet := serve(t, harness.Env{"PROXY_PROTOCOL_FROM": listed})
		for _, version := range []byte{1, 2} {
			assert.Error(t, echoBehind(p, proxyHeader(t, version, "203.0.113.9:4000")))
		}
		assert.Zero(t, fleet.Counters().Accepted)
		assert.NoError(t, echoBehind(p, nil))
	}
}
