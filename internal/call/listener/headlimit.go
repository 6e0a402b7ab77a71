package listener

import (
	"net"
	"sync/atomic"
	"syscall"

	"callgate/internal/metrics"
)

// If every pending connection sent an unfinished 64 KiB head, they would take over a
// gigabyte. So only some may send more than a carrier ever does.
const (
	usualRequest = 8 << 10 // the handshake and the head together
	maxLarge     = 128
)

// tcpConn is what the relay needs of a connection.
type tcpConn interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// headLimitConn is a connection that is closed if its request is large and too many others are.
type headLimitConn struct {
	tcpConn
	pending *pendingConns
	peer    net.Addr
	located func(net.Addr) // hears of a source other than the peer; set before first use

	read     atomic.Int64 // of this request
	headDone atomic.Bool  // the head is over, so the rest is a body or a call
	large    atomic.Bool  // holds a place in pending.large
}

// RemoteAddr is the first thing that net/http asks of a connection.
func (c *headLimitConn) RemoteAddr() net.Addr {
	addr := c.tcpConn.RemoteAddr()
	if addr != c.peer && !c.headDone.Load() {
		c.located(addr)
	}
	return addr
}

func (c *headLimitConn) Read(p []byte) (int, error) {
	if c.headDone.Load() {
		return c.tcpConn.Read(p)
	}
	if c.read.Load() > usualRequest && !c.large.Load() {
		select {
		case c.pending.large <- struct{}{}:
			c.large.Store(true)
		default:
			c.headDone.Store(true)
			c.pending.metrics.Drops(metrics.TooMany).Inc()
			_ = c.Close() // which fails the read
		}
	}
	n, err := c.tcpConn.Read(p)
	c.read.Add(int64(n))
	return n, err
}

// endRequest frees the request's place among the large ones. Unless it is the last,
// the limit applies again to the next.
func (c *headLimitConn) endRequest(last bool) {
	c.read.Store(0)
	c.headDone.Store(last)
	if last {
		c.located = nil // or a call would keep all of it in memory
	}
	if c.large.Swap(false) {
		<-c.pending.large
	}
}
