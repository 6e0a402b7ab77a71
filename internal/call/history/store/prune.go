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

	// The log gets a quarter, but must hold one transaction, which can touch every page
	// of a small file.
	halfOfAll := (all-indexPages)/2 + 1
	oneTransaction := min(batchPages, halfOfAll)
	logPages := clamp(all/4, oneTransaction, maxLogPages)

	filePages := all - logPages - indexPages
	roomForABatch := clamp(filePages/16, 4, maxLogPages)
	recordsInHalfTheLog := logPages / 2 / pagesPerRecord
	return limits{
		pages:     filePages,
		usedPages: filePages - roomForABatch,
		logPages:  max((logPages-batchPages)/4, 1),
		queue:     int(min(16*filePages, maxQueue)),
		batch:     int(clamp(recordsInHalfTheLog, 4, 128)),
		live:      int(min(filePages, 1<<20)),
		strangers: int(min(filePages/4, 1000)),
	}
}

func clamp(n, least, most int64) int64 { return min(max(n, least), most) }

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
	tooLarge := pages > f.limits.pages && free > 0
	muchIsFree := free > max(pages/4, vacuumPages)
	switch {
	case anyExpired:
		_, err = f.writes.Exec("DELETE FROM calls WHERE key IN (SELECT key"+expired+" ORDER BY key LIMIT ?2)", cutoff, 2*f.limits.batch)
		return true, err
	case tooLarge, muchIsFree:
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
