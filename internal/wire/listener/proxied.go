package listener

import (
	"bufio"
	"errors"
	"net"
	"sync"

	"callgate/internal/metrics"
)

// proxied is a connection that starts with a PROXY header. The header is read at
// first use, on the connection's own goroutine.
type proxied struct {
	*net.TCPConn
	server *Server

	once   sync.Once
	source net.Addr
	rest   []byte // read beyond the header; so little that the first Read takes it all
	err    error
}

func (c *proxied) readHeader() {
	c.source = c.TCPConn.RemoteAddr()
	reader := bufio.NewReaderSize(c.TCPConn, maxV1Header)
	if _, c.err = reader.Peek(1); c.err != nil {
		return
	}
	source, err := readProxyHeader(reader)
	if err != nil && !(c.server.OptionalProxyHeader && errors.Is(err, errNoProxyHeader)) {
		c.err = err
		c.server.metrics.Drops(metrics.BadProxyHeader).Inc()
		c.server.log.Debug("closed a connection from CALLGATE_PROXY_PROTOCOL_FROM", "peer", c.source.String(), "reason", err)
		_ = c.Close()
		return
	}
	if source.IsValid() {
		c.source = net.TCPAddrFromAddrPort(source)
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
