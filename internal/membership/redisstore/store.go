package redisstore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"callgate/balancer"
	"callgate/internal/membership/statefile"
	"callgate/internal/textfile"
)

// version is in every key. Releases with different ones do not see each other.
const version = "v1"

// Lag is the longest that news takes to reach another ingress while Redis works.
const Lag = 300 * time.Millisecond

// farewellTimeout is how long an ingress that exits tries to tell the others.
const farewellTimeout = 500 * time.Millisecond

var errNotConnected = errors.New("not connected yet")

// Store is one process's use of Redis.
type Store struct {
	server server
	prefix string // of every key, the version included
	log    *slog.Logger

	link         atomic.Pointer[link] // nil outside a membership
	certificates atomic.Pointer[certificates]

	mu      sync.Mutex
	trouble error
	lost    bool // a loss has been logged, and no return since
}

// New checks url. It does not use the network.
func New(url, prefix string, log *slog.Logger) (*Store, error) {
	server, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	return &Store{server: server, prefix: prefix + ":" + version + ":", log: log, trouble: errNotConnected}, nil
}

// UseCA has Redis verified against the PEM file at path, in place of the system's
// roots. An empty path changes nothing. Call it before any other use of the store.
func (s *Store) UseCA(path string) error {
	roots, err := textfile.ReadRoots(path)
	switch config := s.server.tls(); {
	case err != nil:
		return fmt.Errorf("CALLGATE_REDIS_CA: %w", err)
	case roots == nil:
	case config == nil:
		return errors.New("CALLGATE_REDIS_CA is set, but CALLGATE_REDIS_URL has no TLS: start it with rediss:// or valkeys://")
	default:
		config.RootCAs = roots
	}
	return nil
}

// Trouble reports why Redis is out of use, or nil if it is in use.
func (s *Store) Trouble() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.trouble
}

// note records how the last use of Redis went, and logs a change.
func (s *Store) note(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err = s.server.explain(err)
	switch {
	case err != nil && !s.lost:
		s.log.Warn("Redis is out of use; going on with this ingress's own counts", "error", err)
	case err == nil && s.lost:
		s.log.Info("Redis is back; sharing again")
	case err == nil && s.trouble != nil:
		s.log.Info("sharing through Redis", "keys", s.prefix+"*")
	}
	s.trouble, s.lost = err, err != nil
}

// Roster is the part of a roster that ingresses share.
type Roster interface {
	Entries() statefile.Entries
	Merge(statefile.Entries) error
	Changed() <-chan struct{}
}

// Membership is a process's time among the ingresses.
type Membership struct {
	store   *Store
	link    *link
	ledger  *ledger
	entries *entries

	stopSharing context.CancelFunc
	sharing     sync.WaitGroup
}

// Join starts to share under the name member, in place of any earlier process of
// that name. It does not wait for Redis. The caller must leave or yield.
func (s *Store) Join(member string, roster Roster) *Membership {
	link := openLink(s.server, s.note)
	s.link.Store(link)
	ctx, cancel := context.WithCancel(context.Background())
	m := &Membership{
		store: s, link: link, stopSharing: cancel,
		ledger:  newLedger(s, link, member),
		entries: newEntries(s, link, member, roster),
	}
	m.sharing.Go(func() { m.entries.run(ctx) })
	m.sharing.Go(func() { s.restoreCertificates(ctx) })
	return m
}

// Ledger returns where the pool accounts for its slots. It must be out of use
// before the membership ends.
func (m *Membership) Ledger() balancer.Ledger { return m.ledger }

// Yield ends the membership and leaves its counts, for a successor to overwrite.
func (m *Membership) Yield() {
	m.stopSharing()
	m.store.link.Store(nil)
	m.link.close()
}

// Leave ends the membership and frees its slots. Failing that, they expire.
func (m *Membership) Leave() {
	defer m.Yield()
	m.stopSharing()
	m.sharing.Wait()
	if m.store.Trouble() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
	defer cancel()
	_, _ = m.ledger.Exchange(ctx, balancer.Statement{}) // which logs a failure
	_ = m.entries.sync(ctx, true)                       // the state file has them for the next start
}
