package relay

import (
	"bytes"
	"io"
	"net"
	"sync"
	"sync/atomic"
)

const copyBufferSize = 16 << 10

// copier is the portable pump: a goroutine for each direction.
type copier struct {
	tunnel  *Tunnel
	conns   [2]net.Conn
	sockets [2]*Socket
	sources [2]io.Reader

	running atomic.Int32
	closing sync.Once
}

func newCopier(t *Tunnel, ends [2]End) *copier {
	c := &copier{tunnel: t}
	for side, end := range ends {
		c.conns[side] = end.Conn
		c.sockets[side], _ = socketOf(end.Conn)
		c.sources[side] = io.MultiReader(bytes.NewReader(bytes.Clone(end.Buffered)), end.Conn)
	}
	return c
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
		c.tunnel.closed()
	}
}

func (c *copier) copy(from Side) {
	defer c.tunnel.contain(c.close)
	to, buffer := from.other(), make([]byte, copyBufferSize)
	// Reading goes on after a failed write: unread input would turn our close
	// into a reset, and the sender would lose what it has yet to receive.
	for writable := true; ; {
		n, err := c.sources[from].Read(buffer)
		if n > 0 {
			c.tunnel.hear(from, n, c.tunnel.relay.now())
			writable = writable && c.write(to, buffer[:n])
		}
		if err != nil {
			c.tunnel.finish(from, err)
			notifyClose(c.conns[to])
			_ = c.sockets[to].CloseWrite() // fails only if that side has gone too
			return
		}
	}
}

func (c *copier) write(to Side, p []byte) bool {
	c.tunnel.blocked[to].Store(true)
	defer c.tunnel.blocked[to].Store(false)
	_, err := c.conns[to].Write(p)
	if err != nil {
		c.tunnel.finish(to, err)
	}
	return err == nil
}

func (c *copier) inspect(side Side) condition {
	var found condition
	_ = c.sockets[side].control(func(fd uintptr) { found = inspectSocket(int(fd)) }) // closed: nothing is owed
	return found
}

// close goes beneath TLS, whose own Close can block for seconds.
func (c *copier) close() {
	c.closing.Do(func() {
		for _, socket := range c.sockets {
			_ = socket.Close()
		}
	})
}
