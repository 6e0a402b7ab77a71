package store

import (
	"fmt"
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

// usage is the file's size, in pages.
type usage struct{ pages, free int64 }

func usageOf(s session) (usage, error) {
	found, err := collect(s, func(u *usage) []any { return []any{&u.pages, &u.free} }, useSQL)
	if err != nil {
		return usage{}, err
	}
	return found[0], nil
}

func (f *file) isFull(u usage) bool { return u.pages-u.free > f.limits.usedPages }

func (f *file) makeRoom(tx session) error {
	_, err := f.deleteIfFull(tx)
	return err
}

// deleteIfFull deletes some of the oldest records if the file is full, and reports whether
// it did. Strangers go first, down to their fixed share, so they never displace a call.
func (f *file) deleteIfFull(tx session) (bool, error) {
	if u, err := usageOf(tx); err != nil || !f.isFull(u) {
		return false, err
	}
	step := 2 * f.limits.batch // more than the transaction adds
	deleted, err := tx.exec(`DELETE FROM calls WHERE key IN (
		SELECT key FROM calls WHERE stranger AND key <= (SELECT key FROM calls WHERE stranger ORDER BY key DESC LIMIT 1 OFFSET $1)
		ORDER BY key LIMIT $2)`, f.limits.strangers, step)
	if err == nil && deleted == 0 {
		deleted, err = tx.exec("DELETE FROM calls WHERE key IN (SELECT key FROM calls ORDER BY key LIMIT $1)", step)
	}
	return deleted > 0, err
}

// tidy takes one step towards the limit on size. It takes the file's lock only if there
// is something to do.
func (f *file) tidy(db *database) (more bool, err error) {
	const (
		vacuumPages = 256
		checkpoint  = "PRAGMA wal_checkpoint(passive)"
	)
	var u usage
	if err := db.direct(func(s session) (err error) { u, err = usageOf(s); return err }); err != nil {
		return false, err
	}
	tooLarge := u.pages > f.limits.pages && u.free > 0
	muchIsFree := u.free > max(u.pages/4, vacuumPages)
	switch {
	case tooLarge, muchIsFree:
		// The file itself shrinks at the checkpoint.
		_, err = db.writes.Exec(fmt.Sprintf("PRAGMA incremental_vacuum(%d); %s", vacuumPages, checkpoint))
		return true, err
	case f.isFull(u):
		err = db.transact(func(tx session) (err error) {
			more, err = f.deleteIfFull(tx)
			return err
		})
	default:
		_, err = db.writes.Exec(checkpoint) // so that a copy of the file alone lacks little
	}
	return more, err
}
