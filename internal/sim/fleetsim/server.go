package fleetsim

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	defaultWorkers = 16
	maxWorkers     = 20_000
)

// Options describe a fleet or a lone worker. The zero value is a plain one on a
// free loopback port.
type Options struct {
	// Addr is the host:port to listen on.
	Addr string
	// Socket is the path of a Unix socket to listen on in place of Addr.
	Socket string
	// Certificate turns TLS on.
	Certificate *tls.Certificate

	// Workers is the size of a fleet, 16 by default. For a lone worker it is the
	// size of the host that its /health body speaks of.
	Workers int
	// ID is a lone worker's number, 1 by default.
	ID int

	// Silent makes calls read what they are sent and answer nothing.
	Silent bool
	// Talk makes calls from a known carrier greet, and reply when the caller has spoken.
	Talk bool
	// ReplyAfter is the silence before such a reply, [DefaultReplyAfter] unless set.
	ReplyAfter time.Duration
	// PostHold is how long a POST keeps its worker; zero means until Free.
	PostHold time.Duration
	// Observe, if set, sees each request and its body before it is answered.
	// It may block, and is called concurrently.
	Observe func(r *http.Request, body []byte)
	// Busy, if set, hears the number of busy workers each time one is taken or
	// freed. It is called under the server's lock, and must not call the server.
	Busy func(workers int)
}

// Server is a running fleet or lone worker. It is safe for concurrent use.
type Server struct {
	// Fixed at the start.
	opts    Options
	lone    bool
	network string
	addr    string
	tls     *tls.Config

	freezer freezer

	lifeMu   sync.Mutex
	listener *listener // nil while dead
	closed   bool

	mu           sync.Mutex
	workers      []*job // nil where a worker is free
	counters     Counters
	fault        Fault
	healthDelay  time.Duration
	onlyWhenBusy bool
}

// StartFleet starts a fleet. The caller must close it.
func StartFleet(opts Options) (*Server, error) { return start(opts, false) }

// StartWorker starts a lone worker, which holds one call and has no
// /health/fleet. The caller must close it.
func StartWorker(opts Options) (*Server, error) { return start(opts, true) }

func start(opts Options, lone bool) (*Server, error) {
	opts.Workers = cmp.Or(opts.Workers, defaultWorkers)
	opts.ID = cmp.Or(opts.ID, 1)
	if opts.Workers < 1 || opts.Workers > maxWorkers {
		return nil, fmt.Errorf("%d workers: give 1 to %d", opts.Workers, maxWorkers)
	}
	s := &Server{
		opts:     opts,
		lone:     lone,
		network:  "tcp",
		addr:     cmp.Or(opts.Addr, "127.0.0.1:0"),
		workers:  make([]*job, opts.Workers),
		counters: Counters{Posts: map[string]int{}},
	}
	if lone {
		s.workers = s.workers[:1]
	}
	if opts.Socket != "" {
		s.network, s.addr = "unix", opts.Socket
	}
	if opts.Certificate != nil {
		s.tls = &tls.Config{
			Certificates:                []tls.Certificate{*opts.Certificate},
			NextProtos:                  []string{"http/1.1"},
			DynamicRecordSizingDisabled: true,
		}
	}
	if err := s.Revive(); err != nil {
		return nil, err
	}
	s.addr = s.listener.Addr().String()
	return s, nil
}

// Addr returns the host:port, or the socket's path. It never changes.
func (s *Server) Addr() string { return s.addr }

// URL returns the server as CALLGATE_FLEETS or CALLGATE_WORKERS would name it:
// an http or https URL, or the socket's path.
func (s *Server) URL() string { return s.urlAt(s.addr) }

func (s *Server) urlAt(addr string) string {
	switch {
	case s.network == "unix":
		return addr
	case s.tls != nil:
		return "https://" + addr
	default:
		return "http://" + addr
	}
}

// Freeze stops the server as SIGSTOP would: the kernel still accepts
// connections, but nothing is read or answered until Thaw.
func (s *Server) Freeze() { s.freezer.freeze() }

// Thaw lets a frozen server go on where it stopped.
func (s *Server) Thaw() { s.freezer.thaw() }

// Die stops the server as a crash would: every worker is free, every connection
// closed, and new ones are refused until Revive. The counters are kept.
func (s *Server) Die() {
	s.lifeMu.Lock()
	defer s.lifeMu.Unlock()
	if s.listener == nil {
		return
	}
	_ = s.listener.Close()
	s.freeAll()
	s.listener.closeConns()
	s.listener = nil
	s.Thaw()
}

// Revive brings a dead server back on the same address.
func (s *Server) Revive() error {
	s.lifeMu.Lock()
	defer s.lifeMu.Unlock()
	if s.closed {
		return errors.New("the simulator is closed")
	}
	if s.listener != nil {
		return nil
	}
	l, err := listen(s.network, s.addr, &s.freezer)
	if err != nil {
		return err
	}
	s.listener = l

	var outer net.Listener = l
	if s.tls != nil {
		outer = tls.NewListener(l, s.tls)
	}
	server := &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		ReadHeaderTimeout: time.Minute,
		// Health checks that hang up mid-handshake are no news.
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	go func() { _ = server.Serve(outer) }() // ends when Die closes the listener
	return nil
}

// Close stops the server for good.
func (s *Server) Close() {
	s.lifeMu.Lock()
	s.closed = true
	s.lifeMu.Unlock()
	s.Die()
}
