package listener

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/pires/go-proxyproto"

	"callgate/internal/call/dial"
	"callgate/internal/call/httpwire"
	"callgate/internal/call/relay"
	"callgate/internal/metrics"
)

const (
	acceptPause      = 50 * time.Millisecond
	errorLogInterval = 10 * time.Second
	maxProxyHeader   = 4096
)

// listener keeps accepting after any error, until it is closed.
type listener struct {
	*net.TCPListener
	server        *Server
	tls           *tls.Config
	errorLoggedAt time.Time
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err == nil {
			return l.wrap(conn), nil
		}
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		l.server.metrics.AcceptErrors.Inc()
		if time.Since(l.errorLoggedAt) >= errorLogInterval {
			l.errorLoggedAt = time.Now()
			l.logAcceptError(err)
		}
		time.Sleep(acceptPause)
	}
}

func (l *listener) logAcceptError(err error) {
	if dial.IsLocalError(err) {
		l.server.log.Error("out of file descriptors: live calls go on, and new ones wait; raise the hard limit", "error", err)
	} else {
		l.server.log.Error("cannot accept connections; trying again", "error", err)
	}
}

func (l *listener) wrap(tcp *net.TCPConn) net.Conn {
	_ = tcp.SetKeepAliveConfig(relay.KeepAlive()) // fails only on a connection that has gone
	conn := &headLimitConn{tcpConn: tcp, pending: l.server.pending, peer: tcp.RemoteAddr()}
	if peer, ok := tcp.RemoteAddr().(*net.TCPAddr); ok && httpwire.Within(peer.AddrPort().Addr(), l.server.proxyFrom) {
		conn.tcpConn = &proxied{TCPConn: tcp, metrics: l.server.metrics}
	}
	if l.tls == nil {
		return conn
	}
	return tls.Server(relay.NewSocket(conn, l.server.relay), l.tls)
}

// failedHandshake leaves out a connection that only opened and closed, as a load
// balancer's check does, and one that we closed.
func failedHandshake(conn *tls.Conn) bool {
	err := conn.Handshake() // over by now: this recalls its result
	return err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed)
}

// proxied is a connection that must start with a PROXY header. The header is read
// at first use, on the connection's own goroutine.
type proxied struct {
	*net.TCPConn
	metrics *metrics.Metrics

	once   sync.Once
	source net.Addr
	rest   []byte // read beyond the header; a TLS handshake always uses it up
	err    error
}

func (c *proxied) readHeader() {
	c.source = c.TCPConn.RemoteAddr()
	reader := bufio.NewReaderSize(io.LimitReader(c.TCPConn, maxProxyHeader), maxProxyHeader)
	_, c.err = reader.Peek(1)
	if c.err != nil {
		return
	}
	header, err := proxyproto.Read(reader)
	c.err = err
	if err != nil {
		c.metrics.Drops(metrics.BadProxyHeader).Inc()
		_ = c.Close()
		return
	}
	// LOCAL and UNKNOWN, as in the balancer's own checks, name no source.
	if source, _, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		c.source = source
	}
	c.rest, _ = reader.Peek(reader.Buffered())
}

func (c *proxied) RemoteAddr() net.Addr {
	c.once.Do(c.readHeader)
	return c.source
}

func (c *proxied) Read(p []byte) (int, error) {
	c.once.Do(c.readHeader)
	if c.err != nil {
		return 0, c.err
	}
	if len(c.rest) == 0 {
		c.rest = nil
		return c.TCPConn.Read(p)
	}
	n := copy(p, c.rest)
	c.rest = c.rest[n:]
	return n, nil
}
