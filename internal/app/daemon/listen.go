package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"

	"callgate/admin"
	"callgate/internal/carrier"
	"callgate/internal/wire/listener"
	"callgate/proxy"
)

// These bound the reading of an admin request's body, and then all of its
// answer, which may wait for a probe or a dial-out.
const (
	adminReadTimeout  = 10 * time.Second
	adminWriteTimeout = 5 * time.Minute
)

type listeners struct {
	https, http, admin *net.TCPListener // http is nil when off
	socket             *net.UnixListener
}

// Addresses are where a process listens. HTTP is empty when off.
type Addresses struct{ HTTPS, HTTP, Admin string }

// Addresses returns where the process listens, with any port 0 filled in.
func (d *Daemon) Addresses() Addresses {
	addresses := Addresses{HTTPS: d.listeners.https.Addr().String(), Admin: d.listeners.admin.Addr().String()}
	if d.listeners.http != nil {
		addresses.HTTP = d.listeners.http.Addr().String()
	}
	return addresses
}

func (d *Daemon) listen() (err error) {
	s, l := d.Settings, &d.listeners
	if l.https, err = d.listenTCP("HTTPS_ADDR", s.HTTPSAddr); err != nil {
		return err
	}
	if s.HTTPAddr != "" {
		if l.http, err = d.listenTCP("HTTP_ADDR", s.HTTPAddr); err != nil {
			return err
		}
	}
	if l.admin, err = d.listenTCP("ADMIN_ADDR", s.AdminAddr); err != nil {
		return err
	}
	if l.socket, err = d.sockets.Unix("ADMIN_SOCKET", s.AdminSocket, s.AdminSocketMode); err != nil {
		return fmt.Errorf("CALLGATE_ADMIN_SOCKET: %w", err)
	}
	return nil
}

func (d *Daemon) listenTCP(setting, address string) (*net.TCPListener, error) {
	listener, err := d.sockets.TCP(setting, address)
	switch {
	case err == nil:
		return listener, nil
	case errors.Is(err, syscall.EACCES):
		return nil, fmt.Errorf("CALLGATE_%s: %w: choose a port above 1023, or grant CAP_NET_BIND_SERVICE", setting, err)
	default:
		return nil, fmt.Errorf("CALLGATE_%s: %w", setting, err)
	}
}

// serve starts to accept on every listener.
func (d *Daemon) serve() {
	d.openHistory()
	d.public = listener.New(d.Settings.ProxyProtocolFrom, d.relay, d.Metrics, d.Log.Logger)
	d.private = listener.New(d.Settings.ProxyProtocolFrom, d.relay, d.Metrics, d.Log.Logger)
	d.private.OptionalProxyHeader = true // a balancer sends one with its health checks; our commands do not
	operator := &admin.Admin{
		Settings: d.Settings, Process: process{d}, Roster: d.Roster, Pool: d.Pool,
		Metrics: d.Metrics, Log: d.Log, History: d.history, Workers: d.role.Workers, Certificates: d.certificates,
	}
	if d.role.Registry != nil {
		operator.Registry = d.role.Registry(d.Parts)
	}

	var callTLS *tls.Config
	if d.Settings.ServesTLS() {
		callTLS = d.Access.AskForCertificates(d.certificates.Config())
	}
	calls := d.callRoutes()
	d.public.Serve(d.listeners.https, callTLS, callHandler{d.withHealth(calls), calls})
	if d.listeners.http != nil {
		d.public.Serve(d.listeners.http, nil, d.withHealth(d.challengeRoutes()))
	}
	var adminTLS *tls.Config
	if d.Settings.AdminTLS {
		adminTLS = d.certificates.Config()
	}
	d.private.Serve(d.listeners.admin, adminTLS, withAdminDeadlines(operator.Handler()))

	ctx, cancel := context.WithCancel(context.Background())
	d.endTasks = cancel
	d.tasks.Go(func() { operator.ServeSocket(ctx, d.listeners.socket) })
	d.tasks.Go(func() { operator.KeepHistory(ctx) })
	d.tasks.Go(func() { d.certificates.Run(ctx) })
	d.tasks.Go(func() { d.Roster.Run(ctx) })
	d.tasks.Go(func() { d.finder.Follow(ctx, d.Roster.Relist) })
}

// stopListening returns once this process accepts nothing more.
func (d *Daemon) stopListening(handedOn bool) {
	d.public.Close()
	d.private.Close()
	d.sockets.Close(handedOn)
	d.endTasks()
}

// callHandler serves the port of calls.
type callHandler struct {
	http.Handler
	listener.UnreadableHandler
}

func (d *Daemon) callRoutes() *proxy.Proxy {
	var next http.Handler
	if d.role.Public != nil {
		next = d.role.Public(d.Parts)
	}
	return &proxy.Proxy{
		Policy: d.role.Policy, Next: next, Access: d.Access,
		Pool: d.Pool, Relay: d.relay, Calls: &d.calls, Roster: d.Roster, Metrics: d.Metrics, Log: d.Log.Calls,
		History: d.history, Sounds: &d.sounds, CallIDFields: carrier.NewIDFields(d.Settings.CallIDFields),
	}
}

// These routes do without ServeMux, which cleans paths and redirects.

func (d *Daemon) challengeRoutes() http.Handler {
	challenges := d.certificates.Challenges()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/.well-known/acme-challenge/") {
			challenges.ServeHTTP(w, r)
		} else {
			http.NotFound(w, r)
		}
	})
}

func (d *Daemon) withHealth(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/haproxy-health":
			next.ServeHTTP(w, r)
		case d.stopping.Load():
			http.Error(w, "stopping", http.StatusServiceUnavailable)
		default:
			w.Header().Set("Content-Type", "text/plain")
			_, _ = io.WriteString(w, "ok")
		}
	})
}

// withAdminDeadlines gives an admin request more time than a public one.
func withAdminDeadlines(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		listener.Admit(r)
		conn := http.NewResponseController(w)
		if r.ContentLength != 0 {
			_ = conn.SetReadDeadline(time.Now().Add(adminReadTimeout))
		}
		_ = conn.SetWriteDeadline(time.Now().Add(adminWriteTimeout))
		next.ServeHTTP(w, r)
	})
}
