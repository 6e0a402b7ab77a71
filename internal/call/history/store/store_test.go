package store

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/logging"
	"callgate/internal/wire/relay"
)

// rig is a store, with what it has logged and counted.
type rig struct {
	*Store
	t     testing.TB
	log   *logging.Log
	close func()
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "history.db") }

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

func TestRecordComesBackAsItWent(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "odd ?#% name.db")
	s, full := open(t, Options{Path: path}), call(time.Now(), 1)
	full.CarrierCallID, full.CloseReason, full.Bot = "'); DROP TABLE calls;--\x00\x1b[2J", "=1+1", "007"
	bare := &history.Record{ID: "1e5", Started: full.Started.Add(time.Second), Attempts: history.Attempts{}}
	s.Refused(full, false)
	s.Refused(bare, true)
	s.close()

	s = open(t, Options{Path: path})
	assert.Equal(t, []history.Record{*bare, *full}, s.all(history.Query{}))
	assert.Equal(t, []history.Record{*full}, s.all(history.Query{CarrierCallID: full.CarrierCallID}))
	for _, suffix := range []string{"", "-wal", "-shm"} {
		info, err := os.Stat(path + suffix)
		require.NoError(t, err)
		assert.Equal(t, os.FileMode(0o600), info.Mode().Perm(), suffix)
	}
}

func TestEveryMixOfFiltersSelectsWhatItSays(t *testing.T) {
	t.Parallel()
	const count = 200
	s, epoch := open(t, Options{Path: newPath(t)}), time.Now()
	s.fill(epoch, 0, count)
	model := call(epoch, 149)
	filters := []func(*history.Query, *history.Record) bool{
		func(q *history.Query, r *history.Record) bool { q.Fleet = model.Fleet; return r.Fleet == q.Fleet },
		func(q *history.Query, r *history.Record) bool { q.Bot = model.Bot; return r.Bot == q.Bot },
		func(q *history.Query, r *history.Record) bool { q.Carrier = "twilio"; return r.Carrier == q.Carrier },
		func(q *history.Query, r *history.Record) bool {
			q.Outcome = model.Outcome
			return r.Outcome == q.Outcome
		},
		func(q *history.Query, r *history.Record) bool {
			q.EndedBy = model.EndedBy
			return r.EndedBy == q.EndedBy
		},
		func(q *history.Query, r *history.Record) bool { q.Failed = true; return r.Failed() },
		func(q *history.Query, r *history.Record) bool { q.ID = model.ID; return r.ID == q.ID },
		func(q *history.Query, r *history.Record) bool {
			q.Since, q.Until = model.Started, call(epoch, 170).Started
			return !r.Started.Before(q.Since) && r.Started.Before(q.Until)
		},
	}
	for mix := range 1 << len(filters) {
		q, want := history.Query{Limit: 50}, []string(nil)
		for n := count - 1; n >= 0; n-- {
			r, passes := call(epoch, n), true
			for i, filter := range filters {
				passes = (mix&(1<<i) == 0 || filter(&q, r)) && passes
			}
			if passes {
				want = append(want, r.ID)
			}
		}
		require.Equal(t, want, ids(s.all(q)), "%+v", q)
	}
	assert.Len(t, s.all(history.Query{Since: time.Time{}.Add(1), Until: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}), count)
}

func TestCallsOfOneNanosecondAreEachKeptOnce(t *testing.T) {
	t.Parallel()
	s, now := open(t, Options{Path: newPath(t)}), time.Now()
	for _, id := range []string{"a", "b", "c", "b"} {
		s.Refused(&history.Record{ID: id, Started: now}, false)
	}
	assert.Equal(t, []string{"c", "b", "a"}, ids(s.all(history.Query{Limit: 1})))
}

func TestSeveralStoresWriteOneNewFile(t *testing.T) {
	t.Parallel()
	path, epoch := newPath(t), time.Now()
	var writing sync.WaitGroup
	for i := range 4 {
		s := open(t, Options{Path: path})
		writing.Go(func() { s.fill(epoch, 150*i, 150*(i+1)) })
	}
	writing.Wait()
	assert.Len(t, open(t, Options{Path: path}).all(history.Query{}), 600)
}

func connect(t *testing.T, path string) *sql.DB {
	db, err := openPool(path, 1, "immediate", "busy_timeout(60000)")
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func connectAnew(t *testing.T, path string) *sql.DB {
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	return connect(t, path)
}

func TestLiveCallIsRecordedOnlyOnceItsProcessHasGone(t *testing.T) {
	t.Parallel()
	path, epoch := newPath(t), time.Now()
	old := open(t, Options{Path: path})
	old.Begin(func() history.Record { return *call(epoch, 1) })
	finishing := old.Begin(func() history.Record { return *call(epoch, 2) })
	old.fill(epoch, 0, 1)

	s := open(t, Options{Path: path})
	assert.Len(t, s.all(history.Query{}), 1, "its process is running")
	finishing.End(call(epoch, 2))
	old.close()
	s.await("the live call is recorded", func() bool { return len(s.all(history.Query{})) == 3 })
	killed := s.all(history.Query{EndedBy: "ingress"})
	require.Len(t, killed, 1)
	assert.Equal(t, []string{call(epoch, 1).CarrierCallID, history.ReasonKilled}, []string{killed[0].CarrierCallID, killed[0].Reason})
	s.await("its lock file is gone", func() bool { left, _ := filepath.Glob(path + "*.lock"); return len(left) == 0 })
}

func TestLiveCallIsSavedAgainOnceItsBotHasSpoken(t *testing.T) {
	t.Parallel()
	path, epoch, saves := newPath(t), time.Now(), 0
	old := open(t, Options{Path: path})
	old.Begin(func() history.Record {
		r := call(epoch, 1)
		if saves++; saves == 1 {
			r.FirstBotMessageMS = nil
		}
		return *r
	})
	<-old.opened
	db := connect(t, path)
	require.Eventually(t, func() bool {
		var ms int
		return db.QueryRow("SELECT record ->> 'first_bot_message_ms' FROM live").Scan(&ms) == nil
	}, resaveAfter-time.Second, 10*time.Millisecond, "it is saved again before the usual time")
}

func TestRecordsGoWhenTheyHaveBeenKeptLongEnough(t *testing.T) {
	t.Parallel()
	s := open(t, Options{Path: newPath(t), Keep: time.Hour})
	long := call(time.Now().Add(-3*time.Hour), 0)
	long.ID, long.DurationMS = "long", (150 * time.Minute).Milliseconds()
	s.Refused(long, false)
	s.fill(time.Now().Add(-2*time.Hour), 0, 600)
	s.await("only the call that ended lately is left", func() bool { return slices.Equal(ids(s.all(history.Query{})), []string{"long"}) })
}

func TestFileStaysWithinItsSizeAndTheOldestGo(t *testing.T) {
	t.Parallel()
	for _, maxSize := range []int64{256 << 10, 512 << 10, 1 << 20} {
		s, epoch, count := open(t, Options{Path: newPath(t), MaxSize: maxSize}), time.Now(), int(maxSize/500)
		for n := 0; n < count; n += 250 {
			s.fill(epoch, n, n+250)
			require.LessOrEqual(t, sizeOnDisk(s.options.Path), maxSize)
		}
		s.fill(epoch, 5000, 5001)
		kept := ids(s.all(history.Query{}))
		assert.Equal(t, call(epoch, 5000).ID, kept[0])
		assert.NotContains(t, kept, call(epoch, 0).ID)
		assert.Greater(t, len(kept), count/50)
		assert.Zero(t, s.dropped())
	}
}

func TestFileShrinksToALowerLimit(t *testing.T) {
	t.Parallel()
	path := newPath(t)
	s := open(t, Options{Path: path})
	s.fill(time.Now(), 0, 1500)
	s.close()
	require.Greater(t, sizeOnDisk(path), int64(512<<10))
	s = open(t, Options{Path: path, MaxSize: 512 << 10})
	s.await("it has shrunk", func() bool { return sizeOnDisk(path) <= 512<<10 })
	assert.NotEmpty(t, s.all(history.Query{}))
}

func TestStrangersPushOutNoCall(t *testing.T) {
	t.Parallel()
	s, epoch := open(t, Options{Path: newPath(t), MaxSize: 512 << 10}), time.Now()
	s.fill(epoch, 0, 100)
	for n := 100; n < 1500; n++ {
		stranger := call(epoch, n)
		stranger.Outcome = "bad_request"
		if s.Refused(stranger, true); n%100 == 99 {
			s.drain()
		}
	}
	assert.Len(t, s.all(history.Query{Outcome: "connected"}), 100)
	strangers := s.all(history.Query{Outcome: "bad_request"})
	assert.Less(t, len(strangers), 1000)
	assert.Equal(t, call(epoch, 1499).ID, strangers[0].ID)
}

func TestRecordsWaitForALockedFileUpToALimit(t *testing.T) {
	t.Parallel()
	s, epoch := open(t, Options{Path: newPath(t), MaxSize: 256 << 10}), time.Now()
	live := s.Begin(func() history.Record { return *call(epoch, 1) })
	s.fill(epoch, 0, 1)
	db := connect(t, s.options.Path)
	holder, err := db.Begin()
	require.NoError(t, err)

	for n := range s.limits.queue {
		s.Refused(call(epoch, 2+n%10), false)
	}
	live.End(call(epoch, 1))
	s.awaitLog("the history cannot be written")
	assert.Equal(t, 1, s.dropped())
	page, err := s.Find(t.Context(), history.Query{Limit: 10})
	require.NoError(t, err)
	assert.Len(t, page.Calls, 1, "it can still be read")

	require.NoError(t, holder.Rollback())
	s.awaitLog("written again")
	assert.Len(t, s.all(history.Query{}), 11)
	var left int
	require.NoError(t, db.QueryRow("SELECT count(*) FROM live").Scan(&left))
	assert.Zero(t, left, "the call whose end was dropped would pass for killed")
}

func TestDamagedFileIsMovedAside(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func([]byte) []byte{
		"no database": func([]byte) []byte { return bytes.Repeat([]byte("junk"), 5000) },
		"cut short":   func(file []byte) []byte { return file[:len(file)/2] },
		"overwritten": func(file []byte) []byte {
			return append(file[:20*pageSize], bytes.Repeat([]byte{0xa5}, len(file)-20*pageSize)...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path, epoch := newPath(t), time.Now()
			s := open(t, Options{Path: path})
			s.fill(epoch, 0, 300)
			s.close()
			file, err := os.ReadFile(path)
			require.NoError(t, err)
			spoiled := spoil(file)
			require.NoError(t, os.WriteFile(path, spoiled, 0o600))

			s = open(t, Options{Path: path})
			s.fill(epoch, 300, 301)
			s.awaitLog("moved aside")
			assert.Equal(t, []string{call(epoch, 300).ID}, ids(s.all(history.Query{})))
			aside, _ := filepath.Glob(path + ".damaged-*[0-9]")
			require.Len(t, aside, 1)
			kept, err := os.ReadFile(aside[0])
			require.NoError(t, err)
			assert.True(t, bytes.Equal(spoiled, kept), "the damaged file was changed")
		})
	}
}

func TestDeletedFileIsBegunAgain(t *testing.T) {
	t.Parallel()
	s, epoch := open(t, Options{Path: newPath(t)}), time.Now()
	s.fill(epoch, 0, 5)
	require.NoError(t, os.Remove(s.options.Path))
	s.fill(epoch, 5, 7)
	assert.Len(t, s.all(history.Query{}), 2)
}

func TestFileOfALaterVersionIsLeftAlone(t *testing.T) {
	t.Parallel()
	path := newPath(t)
	open(t, Options{Path: path}).close()
	_, err := connect(t, path).Exec("PRAGMA user_version = 2")
	require.NoError(t, err)

	s := open(t, Options{Path: path})
	s.fill(time.Now(), 0, 3)
	assert.Equal(t, 3, s.dropped())
	_, err = s.Find(t.Context(), history.Query{Limit: 1})
	assert.ErrorContains(t, err, "it has version 2")
	aside, _ := filepath.Glob(path + ".damaged*")
	assert.Empty(t, aside)
}

func TestPanicWhileWritingIsOnlyAFailedWrite(t *testing.T) {
	t.Parallel()
	s, epoch := open(t, Options{Path: newPath(t)}), time.Now()
	entry := s.Begin(func() history.Record { panic("boom") })
	s.awaitLog("internal error: boom")
	entry.End(call(epoch, 0))
	s.awaitLog("written again")
	s.fill(epoch, 1, 2)
	assert.Contains(t, ids(s.all(history.Query{})), call(epoch, 1).ID)
}
