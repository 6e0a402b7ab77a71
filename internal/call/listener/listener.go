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
	acceptPause       = 50 * time.Millisecond
	complaintInterval = 10 * time.Second
	maxProxyHeader    = 4096
)

// listener outlasts every failure but being closed.
type listener struct {
	*net.TCPListener
	front      *Front
	tls        *tls.Config
	complained time.Time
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
		l.front.metrics.AcceptErrors.Inc()
		if time.Since(l.complained) >= complaintInterval {
			l.complained = time.Now()
			l.complain(err)
		}
		time.Sleep(acceptPause)
	}
}

func (l *listener) complain(err error) {
	if dial.IsLocalError(err) {
		l.front.log.Error("out of file descriptors: live calls go on, and new ones wait; raise the hard limit", "error", err)
	} else {
		l.front.log.Error("cannot accept connections; trying again", "error", err)
	}
}

func (l *listener) wrap(tcp *net.TCPConn) net.Conn {
	_ = tcp.SetKeepAliveConfig(relay.KeepAlive()) // fails only on a connection that has gone
	conn := &rationed{tcpConn: tcp, lobby: l.front.lobby}
	if peer, ok := tcp.RemoteAddr().(*net.TCPAddr); ok && httpwire.Within(peer.AddrPort().Addr(), l.front.proxyFrom) {
		conn.tcpConn = &proxied{TCPConn: tcp, metrics: l.front.metrics}
	}
	if l.tls == nil {
		return conn
	}
	return tls.Server(relay.NewSocket(conn, l.front.relay), l.tls)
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
	if _, c.err = reader.Peek(1); c.err != nil {
		return
	}
	header, err := proxyproto.Read(reader)
	if c.err = err; err != nil {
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
	if c.once.Do(c.readHeader); c.err != nil {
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
