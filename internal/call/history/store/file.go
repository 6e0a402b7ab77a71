package store

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	busyTimeout = time.Second
	cacheKiB    = 512 // for each connection; the system's cache does the rest
	maxReaders  = 2
	readerIdle  = 30 * time.Second
)

// file is history.db, opened.
type file struct {
	path     string
	identity fs.FileInfo
	limits   limits

	writes, reads                   *sql.DB
	insert, saveLive, dropLive, use *sql.Stmt

	damage atomic.Pointer[error] // that a reader has met
}

// openFile creates the file if need be. With an error that isDamage, it also returns
// a file that can only be moved aside and closed.
func openFile(path string, limits limits) (*file, error) {
	// SQLite would make it readable by all. An existing one is not opened here, because
	// closing any descriptor of a file drops the process's locks on it.
	if created, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = created.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	identity, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	f := &file{path: path, identity: identity, limits: limits}
	if err = f.connect(); err != nil {
		f.close()
	}
	return f, err
}

func (f *file) connect() (err error) {
	// A transaction that reads and then writes fails as busy without waiting, unless it is immediate.
	f.writes, err = openPool(f.path, 1, "immediate", "synchronous(normal)",
		fmt.Sprintf("wal_autocheckpoint(%d)", f.limits.logPages), fmt.Sprintf("journal_size_limit(%d)", f.limits.logPages*pageSize))
	if err != nil {
		return err
	}
	if f.reads, err = openPool(f.path, maxReaders, "deferred", "query_only(1)"); err != nil {
		return err
	}
	f.reads.SetConnMaxIdleTime(readerIdle)
	if err := f.migrate(); err != nil {
		return err
	}
	for statement, text := range map[**sql.Stmt]string{
		&f.insert: insertSQL(), &f.saveLive: saveLiveSQL, &f.dropLive: dropLiveSQL, &f.use: useSQL,
	} {
		if *statement, err = f.writes.Prepare(text); err != nil {
			return err
		}
	}
	return nil
}

func openPool(path string, connections int, lock string, pragmas ...string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	pragmas = append(pragmas, fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()), fmt.Sprintf("cache_size(-%d)", cacheKiB), "temp_store(memory)")
	source := url.URL{Scheme: "file", Path: path, RawQuery: url.Values{"mode": {"rw"}, "_txlock": {lock}, "_pragma": pragmas}.Encode()}
	db, err := sql.Open("sqlite", source.String())
	if err == nil {
		db.SetMaxOpenConns(connections)
	}
	return db, err
}

func (f *file) close() {
	for _, db := range []*sql.DB{f.reads, f.writes} {
		if db != nil {
			_ = db.Close() // what was committed is in the write-ahead log
		}
	}
}

func (f *file) transact(work func(*sql.Tx) error) error {
	tx, err := f.writes.Begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func (f *file) inPlace() bool {
	now, err := os.Stat(f.path)
	return err == nil && os.SameFile(now, f.identity)
}

// moveAside returns the file's new path, or nothing if another process has moved it.
func (f *file) moveAside() (string, error) {
	if !f.inPlace() {
		return "", nil
	}
	to := f.path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000")
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(f.path+suffix, to+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	return to, nil
}

func isBusy(err error) bool {
	return hasCode(err, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)
}

func isDamage(err error) bool { return hasCode(err, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) }

func hasCode(err error, codes ...int) bool {
	failure, ok := errors.AsType[*sqlite.Error](err)
	return ok && slices.Contains(codes, failure.Code()&0xff) // the rest refines the code
}
