package store

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"callgate/internal/call/history"
)

const (
	busyTimeout = time.Second
	cacheKiB    = 512 // for each connection; the system's cache does the rest
	// smallFile is the size up to which an index takes well under a second to build.
	smallFile = 8 << 20
)

//go:embed sqlite.sql
var sqliteSchema string

var sqliteDialect = dialect{
	schema: sqliteSchema,
	tables: "SELECT name FROM sqlite_schema", columns: "SELECT name FROM pragma_table_info('calls')",
	base: "PRAGMA user_version", rowsAtOnce: 1,
}

// file is the [engine] of history.db.
type file struct {
	path   string
	limits limits
	owner  int64
	log    *slog.Logger

	// These tell the file that was opened, and its log's index, from others at their paths.
	identity, indexIdentity fs.FileInfo
	lock                    *os.File
}

// connect creates the file if need be.
func (f *file) connect() (_ *database, err error) {
	// SQLite would make it readable by all. An existing one is not opened here, because
	// closing any descriptor of a file drops the process's locks on it.
	if created, err := os.OpenFile(f.path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = created.Close()
	} else if !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if f.identity, err = os.Stat(f.path); err != nil {
		return nil, err
	}
	db := &database{dialect: sqliteDialect, prepared: map[string]*sql.Stmt{}}
	if err := f.prepare(db); err != nil {
		db.close()
		return nil, err
	}
	f.indexIdentity, _ = os.Stat(f.path + "-shm") // nil matches no file
	return db, nil
}

func (f *file) prepare(db *database) (err error) {
	// A transaction that reads and then writes fails as busy without waiting, unless it is immediate.
	db.writes, err = openPool(f.path, 1, url.Values{"mode": {"rw"}, "_txlock": {"immediate"}}, "synchronous(normal)",
		fmt.Sprintf("wal_autocheckpoint(%d)", f.limits.logPages), fmt.Sprintf("journal_size_limit(%d)", f.limits.logPages*pageSize))
	if err != nil {
		return err
	}
	if db.reads, err = openPool(f.path, maxReaders, url.Values{"mode": {"rw"}}, "query_only(1)"); err != nil {
		return err
	}
	db.reads.SetConnMaxIdleTime(readerIdle)
	if err := db.direct(setFileMode); err != nil {
		return err
	}
	if err := f.migrate(db); err != nil {
		return err
	}
	blank, err := rowOf(new(history.Record), false).values()
	if err != nil {
		return err
	}
	insertCall, _ := intoCalls.statement(blank)
	insertLive, _ := intoLive.statement([]any{0, ""})
	for _, statement := range []string{insertCall, insertLive, useSQL} {
		if db.prepared[statement], err = db.writes.Prepare(statement); err != nil {
			return err
		}
	}
	return nil
}

// migrate leaves the missing indexes of a large file to [writer.index].
func (f *file) migrate(db *database) error {
	if f.identity.Size() <= smallFile {
		return db.migrate(context.Background())
	}
	if err := db.complete(context.Background(), session.nextQuickStep); err != nil {
		return err
	}
	indexed, err := db.hasCompleted(session.nextStep)
	db.indexed.Store(indexed)
	return err
}

// setFileMode does what cannot be done in a transaction.
func setFileMode(s session) error {
	found, err := s.checkBase()
	if err != nil {
		return err
	}
	setup := "PRAGMA journal_mode = wal" // which a restored backup is not in
	if found == 0 {                      // these two take effect only before the first write
		setup = fmt.Sprintf("PRAGMA page_size = %d; PRAGMA auto_vacuum = incremental; %s", pageSize, setup)
	}
	_, err = s.exec(setup)
	return err
}

func openPool(path string, connections int, options url.Values, pragmas ...string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	options["_pragma"] = append(pragmas, fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()), fmt.Sprintf("cache_size(-%d)", cacheKiB), "temp_store(memory)")
	source := url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}
	db, err := sql.Open("sqlite", source.String())
	if err == nil {
		db.SetMaxOpenConns(connections)
	}
	return db, err
}

// outdated reports whether another process, or an operator, has moved or replaced the file.
func (f *file) outdated() bool { return !isStill(f.path, f.identity) }

func isStill(path string, identity fs.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && os.SameFile(now, identity)
}

// disconnect completes a file that was moved. Its log has stayed behind, where SQLite
// would take it for the log of the next file at that path.
func (f *file) disconnect(db *database) {
	if f.outdated() && isStill(f.path+"-shm", f.indexIdentity) {
		_, _ = db.writes.Exec("PRAGMA wal_checkpoint(truncate)") // all that can be done for it
		_ = os.Remove(f.path + "-wal")
		_ = os.Remove(f.path + "-shm")
	}
	db.close()
}

// mend moves a damaged file aside. That comes before it is closed, since SQLite would
// first write its log into the file.
func (f *file) mend(failure error) error {
	if !isDamage(failure) {
		return failure
	}
	if f.outdated() { // another process has moved it
		return nil
	}
	to := f.path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000")
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(f.path+suffix, to+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("it is damaged (%v), and cannot be moved aside: %w", failure, err)
		}
	}
	f.log.Warn("the history file is damaged; it was moved aside, and a new one begun", "moved_to", to, "error", failure)
	return nil
}

func (*file) passes(err error) bool {
	return isDamage(err) || hasCode(err, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)
}

func isDamage(err error) bool { return hasCode(err, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) }

func hasCode(err error, codes ...int) bool {
	failure, ok := errors.AsType[*sqlite.Error](err)
	return ok && slices.Contains(codes, failure.Code()&0xff) // the rest refines the code
}

// A process shows its [presence] by a lock on a file of its own. The system drops the lock
// when the process dies, however it does. A process id would not do: in a container every
// run has the same.

func (f *file) appear() (err error) {
	f.lock, err = lockFile(f.lockPath(f.owner), os.O_CREATE)
	return err
}

func (f *file) vanish() { _ = f.lock.Close() }

func (f *file) dead(_ session, others []owner) ([]owner, error) {
	return slices.DeleteFunc(others, func(o owner) bool {
		lock, err := lockFile(f.lockPath(o.id), 0)
		if err == nil {
			_ = lock.Close()
		}
		return err != nil && !errors.Is(err, fs.ErrNotExist)
	}), nil
}

func (f *file) forget(id int64) { _ = os.Remove(f.lockPath(id)) } // one that is left does no harm

func (f *file) lockPath(id int64) string { return fmt.Sprintf("%s-%08x.lock", f.path, id) }

func lockFile(path string, flags int) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}
