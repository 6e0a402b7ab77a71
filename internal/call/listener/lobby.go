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
	maxVisitors = 4096
)

// lobby holds the connections that have not become calls.
type lobby struct {
	metrics *metrics.Metrics
	bulky   chan struct{} // an element for each connection with a bulky request

	mu       sync.Mutex
	visitors map[net.Conn]*visitor
	order    list.List // of *visitor, oldest first
	closing  bool
}

type visitor struct {
	socket *rationed // beneath any TLS, whose Close can block
	timer  *time.Timer

	// Guarded by lobby.mu.
	place *list.Element
	idle  bool // between requests
}

type visitorKey struct{}

func newLobby(metrics *metrics.Metrics) *lobby {
	return &lobby{metrics: metrics, bulky: make(chan struct{}, maxBulky), visitors: map[net.Conn]*visitor{}}
}

// enter makes room by closing the oldest: a real carrier needs milliseconds, so a
// flood displaces only itself.
func (l *lobby) enter(ctx context.Context, conn net.Conn) context.Context {
	v := &visitor{socket: beneath(conn)}
	v.timer = time.AfterFunc(headTimeout, func() { l.expel(v, metrics.TooSlow) })

	l.mu.Lock()
	l.visitors[conn], v.place = v, l.order.PushBack(v)
	var oldest *visitor
	if l.order.Len() > maxVisitors {
		oldest, _ = l.order.Front().Value.(*visitor)
	}
	l.mu.Unlock()
	if oldest != nil {
		l.expel(oldest, metrics.TooMany)
	}
	return context.WithValue(ctx, visitorKey{}, v)
}

// beneath undoes what listener.wrap put on top.
func beneath(conn net.Conn) *rationed {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn().(*relay.Socket).Conn
	}
	return conn.(*rationed)
}

func (l *lobby) expel(v *visitor, reason metrics.Drop) {
	l.mu.Lock()
	present, idle := v.place != nil, v.idle
	l.unlist(v)
	l.mu.Unlock()
	if !present {
		return
	}
	if !idle {
		l.metrics.Drops(reason).Inc()
	}
	_ = v.socket.Close()
}

func (l *lobby) unlist(v *visitor) {
	if v.place != nil {
		l.order.Remove(v.place)
		v.place = nil
	}
}

// track follows a connection through net/http.
func (l *lobby) track(conn net.Conn, state http.ConnState) {
	if secured, ok := conn.(*tls.Conn); ok && state == http.StateClosed && failedHandshake(secured) {
		l.metrics.HandshakeFailures.Inc()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch v := l.visitors[conn]; state {
	case http.StateActive:
		v.socket.heard.Store(true)
		if v.idle = false; v.place != nil {
			l.order.MoveToBack(v.place)
		}
	case http.StateIdle:
		v.idle = true
		v.socket.settle(false)
		if v.timer.Reset(headTimeout); l.closing {
			_ = v.socket.Close()
		}
	case http.StateHijacked, http.StateClosed:
		v.timer.Stop()
		v.socket.settle(true)
		l.unlist(v)
		delete(l.visitors, conn)
	case http.StateNew:
	}
}

// attend has clients reconnect, to whoever listens now, once we no longer do.
func (l *lobby) attend(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.mu.Lock()
		closing := l.closing
		l.mu.Unlock()
		if closing {
			w.Header().Set("Connection", "close")
		}
		handler.ServeHTTP(w, r)
	})
}

func (l *lobby) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closing = true
	for _, v := range l.visitors {
		if v.idle {
			_ = v.socket.Close()
		}
	}
}

func (l *lobby) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.visitors)
}
