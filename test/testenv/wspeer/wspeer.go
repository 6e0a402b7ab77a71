// Package wspeer puts a real WebSocket library on a stream that is past its 101.
package wspeer

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"
)

// New returns a client, or a server, that has agreed to permessage-deflate and has
// it turned off. It cuts what it writes into fragments of about the given size.
func New(t require.TestingT, stream io.ReadWriter, client bool, fragment int) *websocket.Conn {
	near, far := net.Pipe()
	defer near.Close()
	defer far.Close()
	dialled, accepted := &conn{near, near}, &conn{far, far}

	servers := make(chan *websocket.Conn, 1)
	go func() {
		defer close(servers)
		if request, err := http.ReadRequest(bufio.NewReader(far)); err == nil {
			upgrader := websocket.Upgrader{EnableCompression: true, WriteBufferSize: fragment, ReadBufferSize: 1024}
			server, _ := upgrader.Upgrade(hijacker{httptest.NewRecorder(), accepted}, request, nil) // the client tells
			servers <- server
		}
	}()
	dialer := websocket.Dialer{
		EnableCompression: true, WriteBufferSize: fragment,
		NetDial: func(string, string) (net.Conn, error) { return dialled, nil },
	}
	peer, response, err := dialer.Dial("ws://peer/", nil)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	if server := <-servers; !client {
		peer = server
	}
	dialled.stream, accepted.stream = stream, stream
	peer.EnableWriteCompression(false)
	return peer
}

// conn is a connection whose stream can be changed after the handshake.
type conn struct {
	net.Conn
	stream io.ReadWriter
}

func (c *conn) Read(p []byte) (int, error)  { return c.stream.Read(p) }
func (c *conn) Write(p []byte) (int, error) { return c.stream.Write(p) }

// Close closes the stream, if it can be closed.
func (c *conn) Close() error {
	if closer, ok := c.stream.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

func (*conn) SetWriteDeadline(time.Time) error { return nil }

type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.conn, bufio.NewReadWriter(bufio.NewReader(h.conn), bufio.NewWriter(h.conn)), nil
}
