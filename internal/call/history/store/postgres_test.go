package store

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
	"callgate/test/testenv/pgserver"
)

func liveCall(epoch time.Time, n int) func() history.Record {
	return func() history.Record {
		r := call(epoch, n)
		r.Reason, r.EndedBy, r.CloseCode = "", "", 0
		return *r
	}
}

func (r *rig) live(id string) []history.Record {
	calls, _ := r.FindLive(r.t.Context(), id, 10) // none while it connects
	return calls
}

func TestLiveCallOfAnotherIngressIsFoundByEitherID(t *testing.T) {
	t.Parallel()
	o, epoch := Options{URL: newURL(t)}, time.Now()
	carrier, other, r := open(t, o), open(t, o), call(epoch, 1)
	entry := carrier.Begin(liveCall(epoch, 1))
	other.await("it is saved", func() bool { return len(other.live(r.ID)) == 1 })
	assert.Equal(t, []string{r.ID}, ids(other.live(r.CarrierCallID)))
	assert.Empty(t, other.live(r.ID[:8]))
	assert.Empty(t, other.live(r.Bot))
	assert.Empty(t, carrier.live(r.ID), "it knows its own better")
	assert.Empty(t, other.all(history.Query{}))

	entry.End(r)
	carrier.drain()
	assert.Empty(t, other.live(r.ID))
	assert.Equal(t, []history.Record{*r}, other.all(history.Query{}))
}

func TestOwnerIsDeadOnlyWithNeitherSignOfLife(t *testing.T) {
	t.Parallel()
	url := newURL(t)
	const (
		connected = iota + 1 // but standing still
		writing              // through a pooler, with no session of its own
		gone
		pooled // gone, and its session kept open
	)
	self := int64(os.Getpid()) << 8
	sessionOf := func(id int64) *database {
		db, err := (&postgres{url: url, owner: self + id}).connect()
		require.NoError(t, err)
		t.Cleanup(db.close)
		return db
	}
	sessionOf(connected)
	sessionOf(pooled)
	watcher, s := &postgres{deadAfter: time.Hour}, sessionOf(0).reader(t.Context())
	owners := []owner{{self + connected, 1}, {self + writing, 1}, {self + gone, 1}, {self + pooled, 1}}
	dead, err := watcher.dead(s, owners)
	require.NoError(t, err)
	assert.Empty(t, dead, "it has only begun to watch")

	for id, hours := range map[int64]int{connected: 2, writing: 2, gone: 2, pooled: silentFactor + 1} {
		then := time.Now().Add(-time.Duration(hours) * time.Hour)
		watcher.signs[self+id] = sign{1, then, then}
	}
	owners[1].seen++
	dead, err = watcher.dead(s, owners)
	require.NoError(t, err)
	assert.Equal(t, owners[2:], dead)
}

func TestCallsOfAProcessThatWasWronglyTakenForDeadAreSetRight(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		s, epoch := open(t, empty), time.Now()
		ending := s.Begin(liveCall(epoch, 1))
		s.Begin(liveCall(epoch, 2))
		s.fill(epoch, 0, 1)
		closeAsKilled := func(n int) {
			r := call(epoch, n)
			r.Reason, r.EndedBy = history.ReasonKilled, "ingress"
			s.Refused(r, false)
			s.drain()
		}
		closeAsKilled(1)
		ending.End(call(epoch, 1))
		closeAsKilled(1) // which must not replace the true ending
		closeAsKilled(2)
		s.markStale() // as after any failure
		s.await("no call is killed", func() bool { return len(s.all(history.Query{EndedBy: "ingress"})) == 0 })
		assert.Equal(t, []history.Record{*call(epoch, 1), *call(epoch, 0)}, s.all(history.Query{}))
	})
}

func TestBatchThatIsWrittenAgainDoublesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		s, epoch := open(t, empty), time.Now()
		s.fill(epoch, 0, 200)
		s.fill(epoch, 100, 300)
		assert.Len(t, s.all(history.Query{}), 300)
	})
}

func TestTablesThatAreLostAreMadeAgain(t *testing.T) {
	t.Parallel()
	s, epoch := open(t, Options{URL: newURL(t)}), time.Now()
	s.fill(epoch, 0, 1)
	_, err := connectTo(t, s.options).Exec("DROP TABLE owners, live, calls, format")
	if err != nil { // it met the store's own transaction in a deadlock
		_, err = connectTo(t, s.options).Exec("DROP TABLE owners, live, calls, format")
	}
	require.NoError(t, err)
	s.fill(epoch, 1, 3)
	assert.Len(t, s.all(history.Query{}), 2)
	assert.Zero(t, s.dropped())
}

func TestRecordThatTheServerRefusesBlocksNoLaterOne(t *testing.T) {
	t.Parallel()
	s, epoch := open(t, Options{URL: newURL(t)}), time.Now()
	s.fill(epoch, 0, 1)
	_, err := connectTo(t, s.options).Exec("ALTER TABLE calls ADD CHECK (fleet <> 'fleet1')")
	require.NoError(t, err)
	s.fill(epoch, 1, 2)
	s.fill(epoch, 2, 4)
	assert.Len(t, s.all(history.Query{}), 3)
	assert.Equal(t, 1, s.dropped())
}

func TestRecordsWaitForAServerThatIsDownUpToALimit(t *testing.T) {
	t.Parallel()
	s, r := open(t, Options{URL: "postgres://me:" + pgserver.Password + "@/calls?host=" + os.DevNull}), call(time.Now(), 0)
	for range s.limits.queue + 3 {
		s.Refused(r, false)
	}
	s.awaitLog("the history cannot be written")
	assert.Equal(t, []int{20_000, 3}, []int{s.queued(), s.dropped()})
	_, err := s.Find(t.Context(), history.Query{Limit: 1})
	require.ErrorContains(t, err, "failed to connect")
	assert.NotContains(t, err.Error(), pgserver.Password)
	s.drop(s.queued()) // or closing would wait for them
}

func TestCheckChangesNothingAndNamesTheFault(t *testing.T) {
	t.Parallel()
	url := newURL(t)
	db := connectTo(t, Options{URL: url})
	require.NoError(t, Check(t.Context(), url))
	var made bool
	require.NoError(t, db.QueryRow("SELECT current_schema() IS NOT NULL").Scan(&made))
	assert.False(t, made)
	open(t, Options{URL: url}).close()
	require.NoError(t, Check(t.Context(), url))
	require.NoError(t, Check(t.Context(), url+"-Voice"), "a schema whose name SQL must quote")

	taken := newURL(t)
	_, schema, _ := strings.Cut(taken, "search_path=")
	_, err := db.Exec("CREATE SCHEMA " + schema + " CREATE TABLE calls (number TEXT)")
	require.NoError(t, err)
	for faulty, want := range map[string]string{
		strings.Replace(url, pgserver.Password, pgserver.Password+"2", 1): "password authentication failed",
		strings.Replace(url, "/calls", "/other", 1):                       `"other" does not exist`,
		url + "&connect_timeout=soon&password=" + pgserver.Password:       "connect_timeout",
		url + "&default_transaction_read_only=on":                         "read-only",
		taken: "search_path=NAME",
	} {
		err := Check(t.Context(), faulty)
		require.ErrorContains(t, err, want, faulty)
		assert.NotContains(t, err.Error(), pgserver.Password)
	}
	_, err = db.Exec("UPDATE format SET base = 2")
	require.NoError(t, err)
	assert.ErrorContains(t, Check(t.Context(), url), "it has version 2")
}

func TestImportCopiesEachRecordOnce(t *testing.T) {
	t.Parallel()
	path, url, epoch := newPath(t), newURL(t), time.Now()
	writeAsReleased := releasedWriter(t, path, epoch)
	writeAsReleased(0)
	importing := func() Imported {
		imported, err := Import(t.Context(), path, url, time.Hour)
		require.NoError(t, err)
		return imported
	}
	assert.Equal(t, Imported{Added: 1}, importing())

	source := open(t, Options{Path: path})
	source.Begin(liveCall(epoch, 300))
	source.fill(epoch, 1, 300)
	source.fill(epoch.Add(-2*time.Hour), 400, 402)
	source.Refused(&history.Record{ID: "same nanosecond", Started: call(epoch, 5).Started, Bot: "\x00"}, true)
	want := source.all(history.Query{Since: epoch})
	assert.Equal(t, Imported{Added: 300, Present: 1, Expired: 2}, importing(), "its process still has the live call")
	target := open(t, Options{URL: url})
	assert.Equal(t, want, target.all(history.Query{}))

	source.close()
	assert.Equal(t, Imported{Added: 1, Present: 301, Expired: 2}, importing())
	want = target.all(history.Query{})
	assert.Equal(t, history.ReasonKilled, want[0].Reason)
	assert.Equal(t, Imported{Present: 302, Expired: 2}, importing())
	assert.Equal(t, want, target.all(history.Query{}))
}

func TestImportRefusesWhatIsNoHistory(t *testing.T) {
	t.Parallel()
	empty, junk := newPath(t), newPath(t)
	require.NoError(t, os.WriteFile(empty, nil, 0o600))
	require.NoError(t, os.WriteFile(junk, []byte(strings.Repeat("junk", 2000)), 0o600))
	for path, want := range map[string]string{newPath(t): "no such file", t.TempDir(): "not a file", empty: ".backup", junk: "not a database"} {
		_, err := Import(t.Context(), path, "postgres:///calls?host="+os.DevNull, time.Hour)
		assert.ErrorContains(t, err, path+" cannot be read as a history")
		assert.ErrorContains(t, err, want)
	}
}
