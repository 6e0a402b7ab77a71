package relay

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	copyBufferSize = 16 << 10
	// farewellTimeout is how long a fleet that is being dropped may keep the search waiting.
	farewellTimeout = 100 * time.Millisecond
)

// copier is the portable pump: a goroutine for each direction.
type copier struct {
	tunnel  *Tunnel
	ends    [2]atomic.Pointer[copierEnd]
	running atomic.Int32

	// replaying keeps the carrier's bytes behind a replay. Its goroutine takes the
	// lock only while mayReplay, which is that goroutine's own, says that one can come.
	replaying sync.Mutex
	mayReplay bool
	replaced  chan bool     // how a search for a fleet ended
	posted    chan struct{} // the outbox has something

	closing sync.Once
	closed  chan struct{}
	tcp     [2]*TCP // as it was then
}

// copierEnd is one connection of a copier.
type copierEnd struct {
	conn   net.Conn
	socket *Socket
	early  []byte // read before the relay had it
	broken bool   // it can take no more
}

func newCopier(t *Tunnel, ends [2]End) *copier {
	c := &copier{
		tunnel: t, mayReplay: t.keeping.Load(),
		replaced: make(chan bool, 1), posted: make(chan struct{}, 1), closed: make(chan struct{}),
	}
	for side, end := range ends {
		c.adopt(Side(side), end)
	}
	return c
}

func (c *copier) adopt(side Side, end End) {
	absent := end.Conn == nil
	if absent {
		end.Conn = closedConn{}
	}
	socket, _ := socketOf(end.Conn)
	c.ends[side].Store(&copierEnd{conn: end.Conn, socket: socket, early: bytes.Clone(end.Buffered), broken: absent})
}

func (c *copier) start() {
	c.running.Store(2)
	go c.run(Carrier)
	go c.run(Fleet)
}

func (c *copier) run(from Side) {
	c.copy(from)
	if c.running.Add(-1) == 0 {
		c.close()
		c.tunnel.closed(c.tcp)
	}
}

func (c *copier) copy(from Side) {
	defer c.tunnel.contain(c.close)
	if from == Fleet && c.tunnel.held() && !c.awaitFleet() {
		return
	}
	buffer := make([]byte, copyBufferSize)
	for c.copyConn(from, buffer) == changeFleet {
		c.dropFleet()
		if !c.awaitFleet() {
			return
		}
	}
}

// copyConn reads a side's connection until it ends, or is to be replaced.
func (c *copier) copyConn(from Side, buffer []byte) step {
	end := c.ends[from].Load()
	next, err := c.deliver(from, end.early, nil), error(nil)
	end.early = nil
	for err == nil && next != changeFleet {
		if next == pauseInput {
			<-c.tunnel.rescue.ctx.Done()
		}
		var n int
		if n, err = end.conn.Read(buffer); errors.Is(err, os.ErrDeadlineExceeded) {
			err = end.conn.SetReadDeadline(time.Time{}) // it was only woken
		}
		next = c.deliver(from, buffer[:n], err)
	}
	return next
}

// deliver gives one read to the tunnel, and writes what it returns.
func (c *copier) deliver(from Side, p []byte, err error) step {
	t := c.tunnel
	if from == Carrier && c.mayReplay {
		c.replaying.Lock()
		defer c.replaying.Unlock()
		c.mayReplay = t.keeping.Load()
	}
	now := t.relay.now()
	out, next := t.pass(from, p, err, now)
	t.listen(from, now) // first, as the write can block, and the other goroutine may see its answer
	c.write(from.other(), out, now)
	switch {
	case next == changeFleet:
	case err != nil:
		c.finish(from, err)
	case next == endOutput:
		c.closeWrite(from.other())
	case next == answerCarrier:
		c.sendOutbox()
	}
	return next
}

// write drops p if the side is broken, but the other is still read: unread input
// would turn our close into a reset, and it would lose what it has yet to receive.
func (c *copier) write(to Side, p []byte, now time.Duration) {
	t, end := c.tunnel, c.ends[to].Load()
	if len(p) == 0 || end.broken {
		return
	}
	t.stalls[to].set(true, now)
	_, err := end.conn.Write(p)
	// Only a write that the relay's watch found going on is timed.
	if t.relay.checked.load() > now {
		now = t.relay.now()
	}
	t.stalls[to].set(false, now)
	if err != nil {
		end.broken = true
		t.writeFailed(to, err)
	}
}

func (c *copier) finish(side Side, err error) {
	c.tunnel.finish(side, err)
	c.closeWrite(side.other())
}

func (c *copier) closeWrite(side Side) {
	end := c.ends[side].Load()
	notifyClose(end.conn)
	_ = end.socket.CloseWrite() // fails only if that side has gone too
}

func (c *copier) wake() {
	for side := range c.ends {
		_ = c.ends[side].Load().conn.SetReadDeadline(time.Now()) // closed: its reader is awake
	}
}

func (c *copier) dropFleet() {
	end := c.ends[Fleet].Load()
	if farewell := c.tunnel.takeFarewell(); farewell != nil {
		_ = end.conn.SetWriteDeadline(time.Now().Add(farewellTimeout)) // which also ends a write that is stuck
		c.replaying.Lock()
		_, _ = end.conn.Write(farewell) // it is dropped all the same
		c.replaying.Unlock()
	}
	_ = end.socket.Close()
}

// awaitFleet stands in for a fleet during a search, and reports whether one was found.
func (c *copier) awaitFleet() (replaced bool) {
	t := c.tunnel
	t.search()
	for searching := true; searching; {
		select {
		case <-c.posted:
		case replaced = <-c.replaced:
			searching = false
		case <-c.closed:
			searching = false
		}
		t.emptyOutbox(func(frames []byte) { c.write(Carrier, frames, t.relay.now()) })
	}
	if !replaced {
		c.write(Carrier, t.giveUp(), t.relay.now())
		c.finish(Fleet, io.EOF)
	}
	return replaced
}

func (c *copier) sendOutbox() {
	select {
	case c.posted <- struct{}{}:
	default:
	}
}

func (c *copier) replaceFleet(next End) bool {
	c.replaying.Lock()
	replay, ok := c.tunnel.takeOver()
	if !ok {
		c.replaying.Unlock()
		return false
	}
	c.adopt(Fleet, next)
	select {
	case <-c.closed:
		c.close() // which has missed this connection
	default:
	}
	c.replaced <- true
	// The fleet may be slow to read, and the call's other hooks must not wait for it.
	go func() {
		defer c.replaying.Unlock()
		for _, chunk := range replay {
			c.write(Fleet, chunk, c.tunnel.relay.now())
		}
	}()
	return true
}

func (c *copier) passOnFailure() { c.replaced <- false }

func (c *copier) inspect(side Side) condition {
	var found condition
	_ = c.ends[side].Load().socket.control(func(fd uintptr) { found = inspectSocket(int(fd)) }) // closed: nothing is owed
	return found
}

func (c *copier) measure() (tcp [2]*TCP) {
	for side := range c.ends {
		_ = c.ends[side].Load().socket.control(func(fd uintptr) { tcp[side] = measureSocket(int(fd)) }) // closed: unknown
	}
	return tcp
}

// close goes beneath TLS, whose own Close can block for seconds.
func (c *copier) close() {
	c.closing.Do(func() {
		c.tcp = c.measure()
		close(c.closed)
	})
	for side := range c.ends {
		_ = c.ends[side].Load().socket.Close()
	}
}
