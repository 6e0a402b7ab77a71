package listener

import (
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"

	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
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

// headLimitConn is a connection that tells its owner when its request grows large.
type headLimitConn struct {
	tcpConn
	peer  net.Addr
	owner *pendingConn // set before first use, and nil after the last request
	begun bool         // it has had its turn

	read     atomic.Int64 // of this request
	headDone atomic.Bool  // the head is over, so the rest is a body or a call
	large    atomic.Bool  // the owner has been told
}

// RemoteAddr is the first thing that net/http asks of a connection.
func (c *headLimitConn) RemoteAddr() net.Addr {
	addr := c.tcpConn.RemoteAddr()
	if addr != c.peer && !c.headDone.Load() {
		c.owner.locate(addr)
	}
	return addr
}

func (c *headLimitConn) Read(p []byte) (int, error) {
	if c.headDone.Load() {
		return c.tcpConn.Read(p)
	}
	if c.read.Load() > usualRequest && !c.large.Swap(true) {
		c.owner.grow() // which may close c, and so fail the read
	}
	n, err := c.tcpConn.Read(p)
	c.read.Add(int64(n))
	if n > 0 && !c.begun {
		c.begun = true
		if !c.owner.awaitTurn() {
			return 0, net.ErrClosed
		}
		relay.GrowStack() // no sooner, or a flood of silent connections would have it too
	}
	return n, err
}

// grow counts c among the large requests, and makes room as [pendingConns.add] does.
func (c *pendingConn) grow() {
	p := c.all
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.group == nil { // it has been closed
		return
	}
	p.large = append(p.large, c)
	if len(p.large) <= maxLarge {
		return
	}
	counts, most := map[netip.Prefix]int{}, 0
	for _, other := range p.large {
		if other.group != nil {
			counts[other.network]++
			most = max(most, counts[other.network])
		}
	}
	// There is one, since c itself may be closed.
	i := slices.IndexFunc(p.large, func(other *pendingConn) bool { return other.group != nil && counts[other.network] == most })
	p.dropLocked(p.large[i], metrics.TooMany)
	p.large = slices.Delete(p.large, i, i+1)
}

// endRequestLocked frees the request's place among the large ones. Unless it is the
// last, the limit applies again to the next.
func (c *pendingConn) endRequestLocked(last bool) {
	c.socket.read.Store(0)
	c.socket.headDone.Store(last)
	if last {
		c.socket.owner = nil // or a call would keep all of it in memory
	}
	c.forgetLargeLocked()
}

func (c *pendingConn) forgetLargeLocked() {
	if c.socket.large.Swap(false) {
		c.all.large = slices.DeleteFunc(c.all.large, func(other *pendingConn) bool { return other == c })
	}
}
