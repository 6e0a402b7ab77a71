package store

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
)

// releasedWriter returns a function that adds the n-th call as the release of version 1
// does, through a statement that it prepared before any migration.
func releasedWriter(t *testing.T, path string, epoch time.Time) func(n int) {
	db := connectAnew(t, path)
	_, err := db.Exec("PRAGMA journal_mode = wal;" + sqliteSchema)
	require.NoError(t, err)
	insert, err := db.Prepare("INSERT INTO calls (key, tags, id, fleet, attempts) VALUES (?, ?, ?, ?, '[]')")
	require.NoError(t, err)
	return func(n int) {
		r := call(epoch, n)
		_, err := insert.Exec(r.Started.UnixNano(), tagsOf(r), r.ID, r.Fleet)
		require.NoError(t, err)
	}
}

func TestMigrationLetsAnOlderProcessWriteOn(t *testing.T) {
	t.Parallel()
	path, epoch := newPath(t), time.Now()
	writeAsReleased := releasedWriter(t, path, epoch)
	writeAsReleased(0)
	first, second := open(t, Options{Path: path}), open(t, Options{Path: path})
	for n := 1; n < 50; n++ {
		writeAsReleased(n)
	}
	first.fill(epoch, 50, 60)
	second.fill(epoch, 60, 70)
	writeAsReleased(70)
	assert.Len(t, first.all(history.Query{}), 71)

	var version, userVersion int
	require.NoError(t, connect(t, path).QueryRow("SELECT version, user_version FROM format, pragma_user_version").Scan(&version, &userVersion))
	assert.Equal(t, 1+len(migrations), version)
	assert.Equal(t, 1, userVersion, "the released process opens no other")
}

func TestLargeFileIsUsedAtOnceAndIndexedWhenTheOlderProcessHasGone(t *testing.T) {
	t.Parallel()
	path, epoch := newPath(t), time.Now()
	releasedWriter(t, path, epoch)(0)
	older, db := &file{path: path, owner: 1}, connect(t, path)
	require.NoError(t, older.appear())
	_, err := db.Exec("INSERT INTO owners VALUES (1, 0); CREATE TABLE ballast AS SELECT zeroblob($1)", smallFile)
	require.NoError(t, err)
	_, err = db.Exec("PRAGMA wal_checkpoint(truncate)")
	require.NoError(t, err)
	version := func() (n int) {
		assert.NoError(t, db.QueryRow("SELECT version FROM format").Scan(&n))
		return n
	}

	s, r := open(t, Options{Path: path}), call(epoch, 1)
	r.Fleet, r.FleetAddress, r.Pool = "fleet0", "a:443", "sales"
	s.Refused(r, false)
	assertFinds := func() {
		assert.Equal(t, []string{r.ID, call(epoch, 0).ID}, ids(s.all(history.Query{Fleet: "fleet0", FleetAddress: "a:443"})))
		assert.Equal(t, []string{r.ID}, ids(s.all(history.Query{Pool: "sales"})))
	}
	assertFinds()
	assert.Never(t, func() bool { return version() > 1 }, 2*upkeepInterval, upkeepInterval/10)

	older.vanish()
	s.await("the file is indexed", s.db.Load().indexed.Load)
	assert.Equal(t, 1+len(migrations), version())
	assertFinds()
}

func TestFleetIsFoundByItsAddressAndInOlderRecordsByItsName(t *testing.T) {
	t.Parallel()
	path, epoch := newPath(t), time.Now()
	writeAsReleased := releasedWriter(t, path, epoch)
	s := open(t, Options{Path: path})
	write := func(n int, name, address string) {
		r := call(epoch, n)
		r.Fleet, r.FleetAddress = name, address
		s.Refused(r, false)
	}
	writeAsReleased(0) // on fleet0
	writeAsReleased(1)
	write(2, "fleet0", "a:443")
	writeAsReleased(3)
	write(4, "fleet1", "a:443")
	write(5, "fleet0", "b:443")

	for q, calls := range map[history.Query][]int{
		{Fleet: "fleet0", FleetAddress: "a:443"}: {4, 3, 2, 0},
		{FleetAddress: "a:443"}:                  {4, 2},
		{Fleet: "fleet0"}:                        {5, 3, 2, 0},
	} {
		var want []string
		for _, n := range calls {
			want = append(want, call(epoch, n).ID)
		}
		for q.Limit = 1; q.Limit <= 4; q.Limit++ {
			assert.Equal(t, want, ids(s.all(q)), "%+v", q)
		}
	}
}

func TestHistoryThatALaterReleaseHasOnlyAddedToIsUsed(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		open(t, empty).close()
		_, err := connectTo(t, empty).Exec("ALTER TABLE calls ADD COLUMN later TEXT; UPDATE format SET version = 99")
		require.NoError(t, err)
		s := open(t, empty)
		s.fill(time.Now(), 0, 3)
		assert.Len(t, s.all(history.Query{}), 3)
	})
}

// nullable tells null from absent, which is its zero value.
type nullable struct{ text string }

func (n nullable) MarshalJSON() ([]byte, error)     { return []byte(n.text), nil }
func (n *nullable) UnmarshalJSON(text []byte) error { n.text = string(text); return nil }

func TestFieldOfAnyTypeComesBackAsItWent(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		open(t, empty).close()
		db := connectTo(t, empty)
		comesBack(t, db, "007", "")
		comesBack(t, db, json.Number("1e5"))
		comesBack(t, db, 0, -7)
		comesBack(t, db, true, false)
		comesBack(t, db, nil, new(int64(0)), new(int64(1)<<62))
		comesBack(t, db, nil, new(2.0), new(0.25))
		comesBack(t, db, nil, [][2]int64{}, [][2]int64{{1, 2}})
		comesBack(t, db, nullable{}, nullable{"null"}, nullable{"12"})
	})
}

func comesBack[T any](t *testing.T, db *sql.DB, values ...T) {
	t.Helper()
	for _, went := range values {
		var back T
		in, out := cell{Name: "field", Pointer: &went, Optional: true}, cell{Name: "field", Pointer: &back}
		_, err := db.Exec(fmt.Sprintf("DROP TABLE IF EXISTS one; CREATE TABLE one (%s)", in.definition()))
		require.NoError(t, err)
		require.NoError(t, db.QueryRow("INSERT INTO one VALUES ($1) RETURNING field", in).Scan(out))
		assert.Equal(t, went, back)
	}
}
