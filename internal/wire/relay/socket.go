package relay

import (
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"
)

// Socket lies beneath a call's TLS. It is an ordinary connection during the
// handshakes; then an event loop can take its descriptor and stand in for it.
type Socket struct {
	net.Conn
	relay *Relay // may be nil
	wire  wire   // nil until then
}

// wire is the event loop's stand-in for a connection.
type wire interface {
	read(p []byte) (int, error)
	write(p []byte) (int, error)
}

// NewSocket wraps a TCP or Unix connection. Each step of its handshakes first gives
// way to the audio of relay's calls, unless that is nil.
func NewSocket(conn net.Conn, relay *Relay) *Socket { return &Socket{Conn: conn, relay: relay} }

func (s *Socket) Read(p []byte) (int, error) {
	if s.wire != nil {
		return s.wire.read(p)
	}
	defer s.giveWay()
	return s.Conn.Read(p)
}

func (s *Socket) Write(p []byte) (int, error) {
	if s.wire != nil {
		return s.wire.write(p)
	}
	defer s.giveWay()
	return s.Conn.Write(p)
}

func (s *Socket) giveWay() {
	if s.relay != nil {
		s.relay.loops.tend()
	}
}

// handTo closes the connection, of whose descriptor w has a duplicate, and lets go of
// it: with all that it refers to, it is larger than the call's own state.
func (s *Socket) handTo(w wire) {
	remote := s.Conn.RemoteAddr()
	_ = s.Conn.Close()
	s.Conn, s.wire = closedConn{remote}, w
}

// closedConn keeps the peer's address, under which crypto/tls may store a session.
type closedConn struct{ remote net.Addr }

func (c closedConn) RemoteAddr() net.Addr           { return c.remote }
func (closedConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (closedConn) Read([]byte) (int, error)         { return 0, net.ErrClosed }
func (closedConn) Write([]byte) (int, error)        { return 0, net.ErrClosed }
func (closedConn) Close() error                     { return net.ErrClosed }
func (closedConn) SetDeadline(time.Time) error      { return net.ErrClosed }
func (closedConn) SetReadDeadline(time.Time) error  { return net.ErrClosed }
func (closedConn) SetWriteDeadline(time.Time) error { return net.ErrClosed }

// CloseWrite shuts the sending side.
func (s *Socket) CloseWrite() error {
	if conn, ok := s.Conn.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return errors.ErrUnsupported
}

func (s *Socket) control(do func(fd uintptr)) error {
	conn, ok := s.Conn.(syscall.Conn)
	if !ok {
		return errors.ErrUnsupported
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(do)
}

// socketOf digs out the socket beneath any TLS. A connection that was made
// without one is wrapped, and reports false: it cannot be taken over.
func socketOf(conn net.Conn) (*Socket, bool) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	if socket, ok := conn.(*Socket); ok {
		return socket, true
	}
	return NewSocket(conn, nil), false
}

// notifyClose tells a TLS peer that nothing more will be written.
func notifyClose(conn net.Conn) {
	if secured, ok := conn.(*tls.Conn); ok {
		_ = secured.CloseWrite() // the end of the TCP stream, which follows, says the same
	}
}

// HungUp reports whether conn's peer has closed, even behind bytes that are yet to
// be read. Only Linux can tell.
func HungUp(conn net.Conn) (gone bool) {
	socket, _ := socketOf(conn)
	_ = socket.control(func(fd uintptr) { gone = peerClosed(int(fd)) }) // closed: its reader knows
	return gone
}
