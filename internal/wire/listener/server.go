// Package listener accepts connections from the public, and bounds what they can
// cost before they have become calls.
package listener

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"callgate/internal/metrics"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/relay"
)

// net/http allows this much beyond MaxHeaderBytes.
const headSlack = 4096

// Server serves the public listeners.
type Server struct {
	// OptionalProxyHeader lets the networks that may send a PROXY header leave it out.
	// Set it before the first Serve.
	OptionalProxyHeader bool

	proxyFrom []netip.Prefix
	relay     *relay.Relay
	metrics   *metrics.Metrics
	log       *slog.Logger
	pending   *pendingConns

	listeners []*listener
	accepting sync.WaitGroup
}

// New returns a server that expects a PROXY header from the given networks. Its
// handshakes give way to the relay's calls.
func New(proxyFrom []netip.Prefix, relay *relay.Relay, metrics *metrics.Metrics, log *slog.Logger) *Server {
	return &Server{proxyFrom: proxyFrom, relay: relay, metrics: metrics, log: log, pending: newPendingConns(metrics, log)}
}

// Serve starts to serve handler on socket, with TLS unless config is nil.
func (s *Server) Serve(socket *net.TCPListener, config *tls.Config, handler http.Handler) {
	l := &listener{TCPListener: socket, server: s, tls: config, handler: handler}
	s.listeners = append(s.listeners, l)
	var onlyHTTP1 http.Protocols
	onlyHTTP1.SetHTTP1(true)
	server := &http.Server{
		Handler:        s.pending.closeAfterAnswer(forgetHead(handler)),
		Protocols:      &onlyHTTP1,
		MaxHeaderBytes: httpwire.MaxHead - headSlack,
		ConnContext:    s.pending.add,
		ConnState:      s.pending.track,
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelError),

		DisableGeneralOptionsHandler: true,
	}
	s.accepting.Go(func() { _ = server.Serve(l) }) // returns only when l is closed
}

// Close closes the listeners and the connections that are between requests. It
// returns once no more can be accepted; those already accepted are still served.
// http.Server.Shutdown would drop the ones whose request has yet to arrive.
func (s *Server) Close() {
	for _, l := range s.listeners {
		_ = l.Close()
	}
	s.accepting.Wait()
	s.pending.close()
}

// Pending returns the number of connections that have not become calls.
func (s *Server) Pending() int { return s.pending.size() }

// Admit keeps r's connection open until r has been answered, whatever time passes
// and however many others arrive. The handler must then bound its own reads and writes.
func Admit(r *http.Request) {
	if c, ok := r.Context().Value(pendingKey{}).(*pendingConn); ok {
		c.admit()
	}
}

// Allow sets the time limit on r's connection to d from now, and closes it then.
// Unlike a deadline, this also covers what net/http reads after the handler returns.
func Allow(r *http.Request, d time.Duration) {
	if c, ok := r.Context().Value(pendingKey{}).(*pendingConn); ok {
		c.timer.Reset(d)
	}
}
