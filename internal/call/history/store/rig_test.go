package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/logging"
	"callgate/internal/wire/relay"
	"callgate/test/testenv/pgserver"
)

// rig is a store, with what it has logged and counted.
type rig struct {
	*Store
	t     testing.TB
	log   *logging.Log
	close func()
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "history.db") }

// sharedServer is one PostgreSQL for all the tests, which each take a schema.
var sharedServer = sync.OnceValues(func() (*pgserver.Server, error) {
	server, err := pgserver.New(0, "fsync = off")
	if err == nil {
		closeSharedServer = server.Close
	}
	return server, err
})

var closeSharedServer = func() {}

func TestMain(m *testing.M) {
	defer func() { closeSharedServer() }()
	m.Run()
}

func newURL(t testing.TB) string {
	pgserver.Require(t)
	server, err := sharedServer()
	require.NoError(t, err)
	return fmt.Sprintf("%s&search_path=test%x", server.URL(), rand.Uint64())
}

// onBoth runs a test on an empty history of each kind.
func onBoth(t *testing.T, test func(t *testing.T, empty Options)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) {
		t.Parallel()
		test(t, Options{Path: filepath.Join(t.TempDir(), "odd ?#% name.db")})
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		test(t, Options{URL: newURL(t), deadAfter: 2 * upkeepInterval})
	})
}

// connectTo is for looking behind a store's back.
func connectTo(t *testing.T, o Options) *sql.DB {
	if o.URL == "" {
		return connect(t, o.Path)
	}
	db, err := (&postgres{url: o.URL}).open()
	require.NoError(t, err)
	t.Cleanup(db.close)
	return db.writes
}

func open(t testing.TB, o Options) *rig {
	log := logging.New(io.Discard, slog.LevelInfo, "json")
	o.Keep, o.MaxSize = cmp.Or(o.Keep, 24*time.Hour), cmp.Or(o.MaxSize, 1<<30)
	o.Log, o.Dropped = log.Logger, prometheus.NewCounter(prometheus.CounterOpts{Name: "dropped"})
	s := Open(o)
	r := &rig{s, t, log, sync.OnceFunc(func() { s.Close(); <-s.done; log.Close() })}
	t.Cleanup(r.close)
	return r
}

func (r *rig) await(what string, condition func() bool) {
	r.t.Helper()
	require.Eventually(r.t, condition, 2*time.Minute, 2*time.Millisecond, what)
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	r.await(text, func() bool { return strings.Contains(fmt.Sprint(r.log.Events()), text) })
}

func (r *rig) dropped() int {
	var m dto.Metric
	require.NoError(r.t, r.options.Dropped.Write(&m))
	return int(m.GetCounter().GetValue())
}

func (r *rig) drain() { r.await("the queue is written", func() bool { return r.queued() == 0 }) }

// all follows the cursor to the last page.
func (r *rig) all(q history.Query) (records []history.Record) {
	r.t.Helper()
	r.drain()
	for q.Limit = cmp.Or(q.Limit, history.MaxLimit); ; {
		page, err := r.Find(context.Background(), q)
		require.NoError(r.t, err)
		if records = append(records, page.Calls...); page.Next == nil {
			return records
		}
		q.Cursor = *page.Next
	}
}

func ids(records []history.Record) (all []string) {
	for _, r := range records {
		all = append(all, r.ID)
	}
	return all
}

// call returns the n-th of a run of ordinary calls, a millisecond apart. Each bot has its own carrier.
func call(epoch time.Time, n int) *history.Record {
	scattered := uint64(n+1) * 0x9e3779b97f4a7c15
	fleet, side := fmt.Sprint("fleet", n%3), scattered>>40%2
	return &history.Record{
		ID: fmt.Sprintf("%016x", scattered), Started: time.Unix(0, epoch.UnixNano()).Add(time.Duration(n) * time.Millisecond),
		Caller: "203.0.113.7", Route: "ws", Bot: []string{"sales", "support"}[side], Fleet: fleet, FleetAddress: fleet + ".test:443",
		Pool: []string{"default", "canary"}[n%7/6], Ingress: "callgate-7d9c5b6f4-x2x9k",
		DurationMS: 95, BytesIn: 1_500_000, BytesOut: 700_000,
		Reason: "carrier closed", EndedBy: []relay.Party{"carrier", "fleet"}[min(n%5/4, 1)], EndedAfterMS: 90, CloseCode: []int64{1000, 1006}[n%50/49],
		Carrier: []string{"twilio", "exotel"}[side], CarrierCallID: fmt.Sprintf("CA%016x%016x", scattered*31, scattered),
		Status: 101, Outcome: "connected", Tries: 1, SetupMS: 5, FirstBotMessageMS: new(int64(800)), MessagesIn: 4700, MessagesOut: 2100,
		LongestGapInMS: 40, LongestGapOutMS: 6000, CarrierRTTMS: new(21.5), FleetRTTMS: new(0.4), CarrierRetransmits: new(int64(1)), FleetRetransmits: new(int64(0)),
		Attempts: history.Attempts{{Fleet: fleet, Result: attempt.Accepted, Status: 101, DurationMS: 4}},
	}
}

func (r *rig) fill(epoch time.Time, from, to int) {
	for n := from; n < to; n++ {
		if r.Refused(call(epoch, n), false); n%1000 == 999 {
			r.drain()
		}
	}
	r.drain()
}

func sizeOnDisk(path string) (size int64) {
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if info, err := os.Stat(path + suffix); err == nil {
			size += info.Size()
		}
	}
	return size
}

func connect(t *testing.T, path string) *sql.DB {
	db, err := openPool(path, 1, url.Values{"_txlock": {"immediate"}}, "busy_timeout(60000)")
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func connectAnew(t *testing.T, path string) *sql.DB {
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	return connect(t, path)
}
