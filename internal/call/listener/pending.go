package listener

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"callgate/internal/call/relay"
	"callgate/internal/metrics"
)

const (
	// headTimeout covers the PROXY header, the TLS handshake and the request head
	// together, and a kept-alive connection's wait for the next request.
	headTimeout = 10 * time.Second
	maxPending  = 4096
)

// pendingConns holds the connections that have not become calls.
type pendingConns struct {
	metrics *metrics.Metrics
	large   chan struct{} // a semaphore for connections with a large request

	mu      sync.Mutex
	conns   map[net.Conn]*pendingConn
	order   list.List // of *pendingConn, oldest first
	closing bool
}

type pendingConn struct {
	socket *headLimitConn // beneath any TLS, whose Close can block
	timer  *time.Timer

	// Guarded by pendingConns.mu.
	element *list.Element
	idle    bool // between requests
}

type pendingKey struct{}

func newPendingConns(metrics *metrics.Metrics) *pendingConns {
	return &pendingConns{metrics: metrics, large: make(chan struct{}, maxLarge), conns: map[net.Conn]*pendingConn{}}
}

// add makes room by closing the oldest. A real carrier is done in milliseconds, so
// a flood closes only its own connections.
func (p *pendingConns) add(ctx context.Context, conn net.Conn) context.Context {
	c := &pendingConn{socket: unwrap(conn)}
	c.timer = time.AfterFunc(headTimeout, func() { p.drop(c, metrics.TooSlow) })

	p.mu.Lock()
	p.conns[conn], c.element = c, p.order.PushBack(c)
	var oldest *pendingConn
	if p.order.Len() > maxPending {
		oldest, _ = p.order.Front().Value.(*pendingConn)
	}
	p.mu.Unlock()
	if oldest != nil {
		p.drop(oldest, metrics.TooMany)
	}
	return context.WithValue(ctx, pendingKey{}, c)
}

// unwrap returns the connection beneath any TLS that listener.wrap added.
func unwrap(conn net.Conn) *headLimitConn {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn().(*relay.Socket).Conn
	}
	return conn.(*headLimitConn)
}

func (p *pendingConns) drop(c *pendingConn, reason metrics.Drop) {
	p.mu.Lock()
	present, idle := c.element != nil, c.idle
	p.removeLocked(c)
	p.mu.Unlock()
	if !present {
		return
	}
	if !idle {
		p.metrics.Drops(reason).Inc()
	}
	_ = c.socket.Close()
}

func (p *pendingConns) removeLocked(c *pendingConn) {
	if c.element != nil {
		p.order.Remove(c.element)
		c.element = nil
	}
}

// track follows a connection through net/http.
func (p *pendingConns) track(conn net.Conn, state http.ConnState) {
	if secured, ok := conn.(*tls.Conn); ok && state == http.StateClosed && failedHandshake(secured) {
		p.metrics.HandshakeFailures.Inc()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch c := p.conns[conn]; state {
	case http.StateActive:
		c.socket.headDone.Store(true)
		c.idle = false
		if c.element != nil {
			p.order.MoveToBack(c.element)
		}
	case http.StateIdle:
		c.idle = true
		c.socket.endRequest(false)
		c.timer.Reset(headTimeout)
		if p.closing {
			_ = c.socket.Close()
		}
	case http.StateHijacked, http.StateClosed:
		c.timer.Stop()
		c.socket.endRequest(true)
		p.removeLocked(c)
		delete(p.conns, conn)
	case http.StateNew:
	}
}

// closeAfterAnswer ends keep-alive once the listeners are closed, so that clients
// reconnect to the process that listens now.
func (p *pendingConns) closeAfterAnswer(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		closing := p.closing
		p.mu.Unlock()
		if closing {
			w.Header().Set("Connection", "close")
		}
		handler.ServeHTTP(w, r)
	})
}

func (p *pendingConns) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closing = true
	for _, c := range p.conns {
		if c.idle {
			_ = c.socket.Close()
		}
	}
}

func (p *pendingConns) size() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.conns)
}
