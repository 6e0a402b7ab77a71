package listener

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/relay"
)

const (
	acceptPause      = 50 * time.Millisecond
	errorLogInterval = 10 * time.Second
)

// listener keeps accepting after any error, until it is closed.
type listener struct {
	*net.TCPListener
	server        *Server
	tls           *tls.Config
	handler       http.Handler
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
	conn := &headLimitConn{tcpConn: tcp, peer: tcp.RemoteAddr()}
	if peer, ok := tcp.RemoteAddr().(*net.TCPAddr); ok && httpwire.Within(peer.AddrPort().Addr(), l.server.proxyFrom) {
		conn.tcpConn = &proxied{TCPConn: tcp, server: l.server}
	}
	socket := relay.NewSocket(conn, l.server.relay)
	if l.tls == nil {
		return &servedConn{Conn: socket, listener: l}
	}
	return &securedConn{servedConn{Conn: tls.Server(socket, l.tls), listener: l}}
}

// failedHandshake leaves out a connection that only opened and closed, as a load
// balancer's check does, and one that we closed.
func failedHandshake(conn *tls.Conn) bool {
	err := conn.Handshake() // over by now: this recalls its result
	return err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed)
}
