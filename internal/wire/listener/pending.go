package listener

import (
	"container/list"
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
)

const (
	// headTimeout covers the PROXY header, the TLS handshake and the request head
	// together, and a kept-alive connection's wait for the next request.
	headTimeout = 10 * time.Second
	maxPending  = 4096
	// fewConns from one address are no cause of an overload.
	fewConns = 16
)

// pendingConns holds the connections that have not become calls.
type pendingConns struct {
	metrics     *metrics.Metrics
	log         *slog.Logger
	turns       turns
	overloadLog rate.Sometimes

	mu       sync.Mutex
	conns    map[net.Conn]*pendingConn
	closable closable       // those that are not admitted
	large    []*pendingConn // those with a large request, oldest first
	closing  bool
}

type pendingConn struct {
	all    *pendingConns
	socket *headLimitConn // beneath any TLS, whose Close can block
	conn   net.Conn       // as net/http has it
	timer  *time.Timer

	// Guarded by pendingConns.mu.
	network netip.Prefix
	group   *networkConns // nil while it may not be closed to make room
	element *list.Element
	gone    bool // closed, or a call by now
	idle    bool // between requests
}

type pendingKey struct{}

func newPendingConns(metrics *metrics.Metrics, log *slog.Logger) *pendingConns {
	return &pendingConns{
		metrics: metrics, log: log, overloadLog: rate.Sometimes{Interval: errorLogInterval},
		turns:    turns{workWaits: goroutinesWait},
		conns:    map[net.Conn]*pendingConn{},
		closable: closable{byNetwork: map[netip.Prefix]*networkConns{}},
	}
}

// add makes room by closing the oldest connection of the address that has most, so
// that a flood closes only its own.
func (p *pendingConns) add(ctx context.Context, conn net.Conn) context.Context {
	socket := unwrap(Bare(conn))
	c := &pendingConn{all: p, socket: socket, conn: conn, network: networkOf(socket.peer)}
	c.timer = time.AfterFunc(headTimeout, func() { p.drop(c, metrics.TooSlow) })
	socket.owner = c

	p.mu.Lock()
	p.conns[conn] = c
	p.closable.add(c)
	for p.closable.size > maxPending {
		p.dropLocked(p.closable.oldestOfLargest(), metrics.TooMany)
	}
	p.mu.Unlock()
	return context.WithValue(ctx, pendingKey{}, c)
}

// locate moves c from its balancer's address to the one that a PROXY header gave.
func (c *pendingConn) locate(addr net.Addr) {
	c.all.mu.Lock()
	defer c.all.mu.Unlock()
	c.network = networkOf(addr)
	if c.group != nil {
		c.all.closable.add(c)
	}
}

// awaitTurn reports whether c may begin its handshake, and closes it if not.
func (c *pendingConn) awaitTurn() bool {
	p := c.all
	if p.turns.await(c.isOneOfFew) {
		return true
	}
	p.drop(c, metrics.Overloaded)
	p.overloadLog.Do(func() {
		p.log.Warn("more connections arrive than the CPU can set up; closing the excess: add cores or another ingress")
	})
	return false
}

func (c *pendingConn) isOneOfFew() bool {
	c.all.mu.Lock()
	defer c.all.mu.Unlock()
	return c.group != nil && c.group.conns.Len() <= fewConns
}

// admit keeps c from being closed until its request has been answered.
func (c *pendingConn) admit() {
	c.timer.Stop()
	c.all.mu.Lock()
	defer c.all.mu.Unlock()
	c.all.closable.remove(c)
	c.forgetLargeLocked() // it is no flood, and its head is whole
}

// unwrap returns the connection beneath any TLS that listener.wrap added.
func unwrap(conn net.Conn) *headLimitConn {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return conn.(*relay.Socket).Conn.(*headLimitConn)
}

func (p *pendingConns) drop(c *pendingConn, reason metrics.Drop) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dropLocked(c, reason)
}

func (p *pendingConns) dropLocked(c *pendingConn, reason metrics.Drop) {
	if c.gone {
		return
	}
	c.gone = true
	p.closable.remove(c)
	if !c.idle {
		p.metrics.Drops(reason).Inc()
	}
	_ = c.socket.Close()
}

// track follows a connection through net/http.
func (p *pendingConns) track(conn net.Conn, state http.ConnState) {
	if state == http.StateActive && !servedOf(conn).headRead {
		servedOf(conn).headRead = true
	}
	if secured, ok := Bare(conn).(*tls.Conn); ok && state == http.StateClosed && failedHandshake(secured) {
		p.metrics.HandshakeFailures.Inc()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch c := p.conns[conn]; state {
	case http.StateActive:
		c.socket.headDone.Store(true)
		c.idle = false
		if c.group != nil {
			p.closable.add(c)
		}
	case http.StateIdle:
		c.idle = true
		c.endRequestLocked(false)
		c.timer.Reset(headTimeout)
		if p.closing {
			_ = c.socket.Close()
		}
	case http.StateHijacked, http.StateClosed:
		c.timer.Stop()
		c.endRequestLocked(true)
		c.gone = true
		p.closable.remove(c)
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
		p.endAdmission(r)
	})
}

func (p *pendingConns) endAdmission(r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c, ok := r.Context().Value(pendingKey{}).(*pendingConn); ok && !c.gone {
		p.closable.add(c)
	}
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
