package fleetsim

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
)

// freezer holds up every goroutine that passes it while it is frozen.
type freezer struct {
	thawed atomic.Pointer[chan struct{}] // nil unless frozen
}

func (f *freezer) freeze() { f.thawed.CompareAndSwap(nil, new(make(chan struct{}))) }

func (f *freezer) thaw() {
	if thawed := f.thawed.Swap(nil); thawed != nil {
		close(*thawed)
	}
}

func (f *freezer) pass() {
	if thawed := f.thawed.Load(); thawed != nil {
		<-*thawed
	}
}

// listener knows its connections, upgraded ones included, so that they can be
// frozen and cut beneath TLS and HTTP.
type listener struct {
	net.Listener
	freezer *freezer

	mu    sync.Mutex
	conns map[*conn]struct{} // nil after closeConns
}

func listen(network, addr string, f *freezer) (*listener, error) {
	if network == "unix" {
		removeStaleSocket(addr)
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	l, err := config.Listen(context.Background(), network, addr)
	if err != nil {
		return nil, err
	}
	return &listener{Listener: l, freezer: f, conns: map[*conn]struct{}{}}, nil
}

// removeStaleSocket clears away what a killed simulator left. Any other file
// stays, and makes the listen fail.
func removeStaleSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	c, err := net.Dial("unix", path)
	if err == nil {
		_ = c.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}

func (l *listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conns == nil {
		_ = raw.Close()
		return nil, net.ErrClosed
	}
	c := &conn{Conn: raw, owner: l}
	l.conns[c] = struct{}{}
	return c, nil
}

func (l *listener) closeConns() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c := range l.conns {
		_ = c.Conn.Close()
	}
	l.conns = nil
}

type conn struct {
	net.Conn
	owner *listener
}

// Read waits after reading, since a freeze finds most readers already blocked.
func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.owner.freezer.pass()
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	c.owner.freezer.pass()
	return c.Conn.Write(p)
}

func (c *conn) Close() error {
	c.owner.mu.Lock()
	delete(c.owner.conns, c)
	c.owner.mu.Unlock()
	return c.Conn.Close()
}
