package listener

import (
	"net"
	"sync/atomic"
	"syscall"

	"callgate/internal/metrics"
)

// A lobby full of unfinished 64 KiB heads would take over a gigabyte, so only some
// of its connections may send more than a carrier ever does.
const (
	usualRequest = 8 << 10 // the handshake and the head together
	maxBulky     = 128
)

// tcpConn is what the relay needs of a connection.
type tcpConn interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// rationed is a connection that is closed if its request is bulky and too many others are.
type rationed struct {
	tcpConn
	lobby *lobby

	read  atomic.Int64 // of this request
	heard atomic.Bool  // the head is over, so the rest is a body or a call
	bulky atomic.Bool  // holds a place in lobby.bulky
}

func (c *rationed) Read(p []byte) (int, error) {
	if c.heard.Load() {
		return c.tcpConn.Read(p)
	}
	if c.read.Load() > usualRequest && !c.bulky.Load() {
		select {
		case c.lobby.bulky <- struct{}{}:
			c.bulky.Store(true)
		default:
			c.heard.Store(true)
			c.lobby.metrics.Drops(metrics.TooMany).Inc()
			_ = c.Close() // which fails the read
		}
	}
	n, err := c.tcpConn.Read(p)
	c.read.Add(int64(n))
	return n, err
}

// settle ends a request's claim on memory, and rations the next if there can be one.
func (c *rationed) settle(last bool) {
	c.read.Store(0)
	c.heard.Store(last)
	if c.bulky.Swap(false) {
		<-c.lobby.bulky
	}
}
