package store

import (
	"database/sql"
	"fmt"
	"time"
)

const (
	pageSize = 4096
	useSQL   = "SELECT page_count, freelist_count FROM pragma_page_count, pragma_freelist_count"
)

// limits divides the most that the history may take.
type limits struct {
	pages     int64 // of the file
	usedPages int64 // above which records make way; the rest is room for one batch
	logPages  int64 // of the write-ahead log, at which it is written into the file
	queue     int   // records that wait in memory
	batch     int   // records of one transaction
	live      int   // calls that are saved while live
	strangers int   // records of strangers that stay when the file is full
}

func limitsFor(maxSize int64) limits {
	const (
		maxLogPages    = 2048   // at its fullest: 8 MiB
		maxQueue       = 20_000 // room for every call of a large ingress to end at once
		batchPages     = 56     // that the smallest batch can touch
		indexPages     = 8      // of the log's own index
		pagesPerRecord = 8      // of the log, with room to spare
	)
	all := maxSize / pageSize
	// The log must hold one transaction, which can touch every page of a small file.
	log := min(max(all/4, min((all-indexPages)/2+1, batchPages)), maxLogPages)
	pages := all - log - indexPages
	return limits{
		pages: pages, usedPages: pages - min(max(pages/16, 4), maxLogPages), logPages: max((log-batchPages)/4, 1),
		queue: int(min(16*pages, maxQueue)),
		batch: int(min(max(log/pagesPerRecord/2, 4), 128)), live: int(min(pages, 1<<20)), strangers: int(min(pages/4, 1000)),
	}
}

// makeRoom deletes some of the oldest records if the file is full, and reports whether
// it did. Strangers go first, down to their fixed share, so they never displace a call.
func (f *file) makeRoom(tx *sql.Tx) (bool, error) {
	var pages, free int64
	if err := tx.Stmt(f.use).QueryRow().Scan(&pages, &free); err != nil || pages-free <= f.limits.usedPages {
		return false, err
	}
	step := 2 * f.limits.batch // more than the transaction adds
	deleted, err := affected(tx.Exec(`DELETE FROM calls WHERE key IN (
		SELECT key FROM calls WHERE stranger AND key <= (SELECT key FROM calls WHERE stranger ORDER BY key DESC LIMIT 1 OFFSET ?)
		ORDER BY key LIMIT ?)`, f.limits.strangers, step))
	if err == nil && deleted == 0 {
		deleted, err = affected(tx.Exec("DELETE FROM calls WHERE key IN (SELECT key FROM calls ORDER BY key LIMIT ?)", step))
	}
	return deleted > 0, err
}

// prune takes one step towards the limits on age and size. It takes the file's lock
// only if there is something to do.
func (w *writer) prune(f *file) (more bool, err error) {
	const (
		expired     = " FROM calls WHERE key < ?1 AND key + duration_ms * 1000000 < ?1"
		vacuumPages = 256
	)
	var (
		cutoff      = time.Now().Add(-w.options.Keep).UnixNano()
		pages, free int64
		anyExpired  bool
	)
	if err := f.use.QueryRow().Scan(&pages, &free); err != nil {
		return false, err
	}
	if err := f.writes.QueryRow("SELECT EXISTS (SELECT 1"+expired+")", cutoff).Scan(&anyExpired); err != nil {
		return false, err
	}
	switch {
	case anyExpired:
		_, err = f.writes.Exec("DELETE FROM calls WHERE key IN (SELECT key"+expired+" ORDER BY key LIMIT ?2)", cutoff, 2*f.limits.batch)
		return true, err
	case free > 0 && pages > f.limits.pages, free > max(pages/4, vacuumPages):
		// The file itself shrinks at the checkpoint.
		_, err = f.writes.Exec(fmt.Sprintf("PRAGMA incremental_vacuum(%d); PRAGMA wal_checkpoint(passive)", vacuumPages))
		return true, err
	case pages-free > f.limits.usedPages:
		err = f.transact(func(tx *sql.Tx) (err error) {
			more, err = f.makeRoom(tx)
			return err
		})
	}
	return more, err
}
