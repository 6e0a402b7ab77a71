// Package store keeps the records of calls in SQLite, or in PostgreSQL.
//
// Calls only add to a queue in memory. One goroutine connects, writes the queue in batches
// and prunes, so no state of the disk or the server can hold up a call or a start. Several
// processes write the same history: those of an upgrade, and in PostgreSQL all ingresses.
package store

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"callgate/internal/call/history"
)

const closeWait = 5 * time.Second

// Options says where the records go, and how many of them stay.
type Options struct {
	URL     string // of PostgreSQL; if it is set, Path and MaxSize are not used
	Path    string
	Keep    time.Duration // from a call's end
	MaxSize int64         // bytes, the write-ahead log included

	Log     *slog.Logger
	Dropped prometheus.Counter

	deadAfter time.Duration // shorter in tests
}

// Store is a [history.Writer] that can be asked.
type Store struct {
	options Options
	limits  limits
	owner   int64 // tells this process's live calls from those of others

	db      atomic.Pointer[database] // nil while it cannot be opened
	trouble atomic.Pointer[error]

	running context.Context // until Close
	stop    context.CancelFunc

	wake   chan struct{}
	hurry  chan chan struct{} // asks for a write now; the inner one is closed after it
	opened chan struct{}      // closed after the first try
	done   chan struct{}

	mu      sync.Mutex
	queue   []ended
	live    map[*entry]struct{}
	changed map[*entry]struct{} // of live, those that are to be saved
	serial  uint32
	// stale says that the saved live calls of this process cannot be trusted, because
	// the end of one was dropped or the database is new. They are all saved afresh.
	stale bool
}

// ended is a record that waits to be written.
type ended struct {
	record   *history.Record
	stranger bool
	entry    *entry // nil if the call was never live
}

type entry struct {
	store    *Store
	key      int64
	current  func() history.Record
	resaveAt time.Time // the writer's alone; zero until it is first saved
}

// Open returns at once. The caller must close the store.
func Open(options Options) *Store {
	if options.URL != "" {
		options.MaxSize = math.MaxInt64
	}
	s := &Store{
		options: options, limits: limitsFor(options.MaxSize), owner: int64(rand.Int32()),
		wake: make(chan struct{}, 1), hurry: make(chan chan struct{}),
		opened: make(chan struct{}), done: make(chan struct{}),
		live: map[*entry]struct{}{}, changed: map[*entry]struct{}{},
	}
	s.running, s.stop = context.WithCancel(context.Background())
	w := &writer{Store: s, engine: &file{path: options.Path, limits: s.limits, owner: s.owner, log: options.Log}}
	if s.Shared() {
		w.engine = &postgres{url: options.URL, owner: s.owner, deadAfter: cmp.Or(options.deadAfter, deadAfter)}
	}
	go w.run()
	return s
}

// Shared implements [history.Finder].
func (s *Store) Shared() bool { return s.options.URL != "" }

// Close writes what is queued, unless that takes too long.
func (s *Store) Close() {
	s.stop()
	select {
	case <-s.done:
	case <-time.After(closeWait):
	}
	if lost := s.queued(); lost > 0 {
		s.options.Dropped.Add(float64(lost))
		s.options.Log.Warn("the history is not answering; its last records are lost", "records", lost)
	}
}

// Begin implements [history.Writer].
func (s *Store) Begin(current func() history.Record) history.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serial++
	e := &entry{store: s, key: firstKeyOf(s.owner) + int64(s.serial), current: current}
	if len(s.live) < s.limits.live { // any more are recorded only when they end
		s.live[e], s.changed[e] = struct{}{}, struct{}{}
		s.signal()
	}
	return e
}

// Refused implements [history.Writer].
func (s *Store) Refused(r *history.Record, stranger bool) {
	s.add(ended{record: r, stranger: stranger})
}

func (e *entry) End(r *history.Record) { e.store.add(ended{record: r, entry: e}) }

func (e *entry) Changed() {
	s := e.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.live[e]; ok {
		s.changed[e] = struct{}{}
		s.signal()
	}
}

func (s *Store) add(item ended) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.live, item.entry)
	delete(s.changed, item.entry)
	limit := s.limits.queue
	if item.stranger {
		limit /= 10
	}
	if len(s.queue) >= limit {
		s.options.Dropped.Inc()
		s.stale = s.stale || item.entry != nil
		return
	}
	s.queue = append(s.queue, item)
	s.signal()
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Store) queued() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.queue)
}

// batch is the work of one transaction.
type batch struct {
	afresh bool // first forget this process's live calls
	live   []*entry
	ended  []ended
}

func (b batch) empty() bool { return !b.afresh && len(b.live)+len(b.ended) == 0 }

// nextBatch leaves its records in the queue, until they are written or dropped.
func (s *Store) nextBatch() batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := batch{afresh: s.stale, ended: s.queue[:min(len(s.queue), s.limits.batch)]}
	if s.stale {
		s.stale, s.changed = false, maps.Clone(s.live)
	}
	for e := range s.changed {
		if len(b.live) == s.limits.batch {
			break
		}
		b.live = append(b.live, e)
		delete(s.changed, e)
	}
	return b
}

// written takes the records of b out of the queue.
func (s *Store) written(b batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue = slices.Delete(s.queue, 0, len(b.ended))
}

// drop gives up the oldest n records of the queue.
func (s *Store) drop(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.options.Dropped.Add(float64(n))
	s.stale, s.queue = true, slices.Delete(s.queue, 0, n)
}

// markDue has the live calls whose time has come saved again, and returns how many
// calls are live.
func (s *Store) markDue(now time.Time) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	for e := range s.live {
		if e.resaveAt.Before(now) {
			s.changed[e] = struct{}{}
		}
	}
	return len(s.live)
}

func (s *Store) markStale() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stale = true
}
