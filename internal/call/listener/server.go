// Package listener accepts connections from the public, and bounds what they can
// cost before they have become calls.
package listener

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"callgate/internal/call/httpwire"
	"callgate/internal/call/relay"
	"callgate/internal/metrics"
)

// net/http allows this much beyond MaxHeaderBytes.
const headSlack = 4096

// Front serves the public listeners.
type Front struct {
	proxyFrom []netip.Prefix
	relay     *relay.Relay
	metrics   *metrics.Metrics
	log       *slog.Logger
	lobby     *lobby

	listeners []*listener
	accepting sync.WaitGroup
}

// New returns a front that expects a PROXY header from the given networks. Its
// handshakes give way to the relay's calls.
func New(proxyFrom []netip.Prefix, relay *relay.Relay, metrics *metrics.Metrics, log *slog.Logger) *Front {
	return &Front{proxyFrom: proxyFrom, relay: relay, metrics: metrics, log: log, lobby: newLobby(metrics)}
}

// Serve starts to serve handler on socket, with TLS unless config is nil.
func (f *Front) Serve(socket *net.TCPListener, config *tls.Config, handler http.Handler) {
	l := &listener{TCPListener: socket, front: f, tls: config}
	f.listeners = append(f.listeners, l)
	var onlyHTTP1 http.Protocols
	onlyHTTP1.SetHTTP1(true)
	server := &http.Server{
		Handler:        f.lobby.attend(handler),
		Protocols:      &onlyHTTP1,
		MaxHeaderBytes: httpwire.MaxHead - headSlack,
		ConnContext:    f.lobby.enter,
		ConnState:      f.lobby.track,
		ErrorLog:       slog.NewLogLogger(serverLog{f.log.Handler()}, slog.LevelError),

		DisableGeneralOptionsHandler: true,
	}
	f.accepting.Go(func() { _ = server.Serve(l) }) // returns only when l is closed
}

// Close closes the listeners and the connections that are between requests. It
// returns once no more can be accepted; those already accepted are still served.
// http.Server.Shutdown would drop the ones whose request has yet to arrive.
func (f *Front) Close() {
	for _, l := range f.listeners {
		_ = l.Close()
	}
	f.accepting.Wait()
	f.lobby.close()
}

// Pending returns the number of connections that have not become calls.
func (f *Front) Pending() int { return f.lobby.size() }

// Admit lifts the time limit on r's connection until r has been answered. The
// handler must then bound its own reads and writes.
func Admit(r *http.Request) {
	if v, ok := r.Context().Value(visitorKey{}).(*visitor); ok {
		v.timer.Stop()
	}
}

// Allow sets the time limit on r's connection to d from now, and closes it then.
// Unlike a deadline, this also covers what net/http reads after the handler returns.
func Allow(r *http.Request, d time.Duration) {
	if v, ok := r.Context().Value(visitorKey{}).(*visitor); ok {
		v.timer.Reset(d)
	}
}

// serverLog demotes net/http's line on each failed handshake, with which anyone
// could fill the log. Its other lines are panics and the like.
type serverLog struct{ slog.Handler }

func (l serverLog) Handle(ctx context.Context, record slog.Record) error {
	if strings.HasPrefix(record.Message, "http: TLS handshake error") {
		if record.Level = slog.LevelDebug; !l.Enabled(ctx, record.Level) {
			return nil
		}
	}
	return l.Handler.Handle(ctx, record)
}
