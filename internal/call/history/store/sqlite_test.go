package store

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
)

func TestOnlyItsUserCanReadTheFile(t *testing.T) {
	t.Parallel()
	path := newPath(t)
	open(t, Options{Path: path}).fill(time.Now(), 0, 1)
	for _, suffix := range []string{"", "-wal", "-shm"} {
		info, err := os.Stat(path + suffix)
		require.NoError(t, err)
		assert.Equal(t, os.FileMode(0o600), info.Mode().Perm(), suffix)
	}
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

func TestMovedFileHasAllItsRecords(t *testing.T) {
	t.Parallel()
	s, epoch, moved := open(t, Options{Path: newPath(t)}), time.Now(), newPath(t)
	s.fill(epoch, 0, 5)
	require.NoError(t, os.Rename(s.options.Path, moved))
	s.fill(epoch, 5, 7)
	assert.Len(t, s.all(history.Query{}), 2)
	assert.Len(t, open(t, Options{Path: moved}).all(history.Query{}), 5)
}

func TestCopyOfAQuietFileHasAllItsRecords(t *testing.T) {
	t.Parallel()
	s, copied := open(t, Options{Path: newPath(t)}), newPath(t)
	s.fill(time.Now(), 0, 5)
	s.await("the copy has them", func() bool {
		// Another program, as closing the file here would drop the store's locks.
		require.NoError(t, exec.Command("cp", s.options.Path, copied).Run())
		db, err := openToRead(t.Context(), copied)
		if err != nil {
			return false
		}
		defer db.close()
		count, _ := first[int](db.reader(t.Context()), "SELECT count(*) FROM calls")
		return count == 5
	})
}

func TestBackupThatIsMovedIntoPlaceIsUsedInWALMode(t *testing.T) {
	t.Parallel()
	s, epoch, backup := open(t, Options{Path: newPath(t)}), time.Now(), newPath(t)
	s.fill(epoch, 0, 5)
	db := connect(t, s.options.Path)
	_, err := db.Exec("VACUUM INTO ?", backup)
	require.NoError(t, err)
	require.NoError(t, db.Close())
	s.fill(epoch, 5, 300)

	require.NoError(t, os.Rename(backup, s.options.Path))
	s.fill(epoch, 300, 302)
	assert.Len(t, s.all(history.Query{}), 7)
	var mode, integrity string
	require.NoError(t, connect(t, s.options.Path).QueryRow("SELECT * FROM pragma_journal_mode, pragma_integrity_check").Scan(&mode, &integrity))
	assert.Equal(t, []string{"wal", "ok"}, []string{mode, integrity})
}
