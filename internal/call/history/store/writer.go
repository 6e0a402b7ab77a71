package store

import (
	"fmt"
	"log/slog"
	"time"
)

const (
	// batchDelay lets records gather, as a transaction costs far more than a record.
	batchDelay = 200 * time.Millisecond
	// firstDelay takes its place after a quiet time, so that a kill loses less.
	firstDelay = 10 * time.Millisecond
	// upkeepInterval is also how soon a failed write is tried again.
	upkeepInterval = time.Second
	// stepPause leaves the database to other processes between the steps of a long job.
	stepPause = 5 * time.Millisecond
	// resaveAfter is how old the figures of a call can be when its process is killed.
	resaveAfter = time.Minute
)

// writer is the goroutine that changes the database.
type writer struct {
	*Store
	engine      engine
	appeared    bool // from the first live call that is saved
	cannotIndex bool
}

func (w *writer) run() {
	defer close(w.done)
	w.upkeep()
	close(w.opened)
	tick := time.NewTicker(upkeepInterval)
	defer tick.Stop()
	var due <-chan time.Time
	var flushed time.Time
	for {
		wake := w.wake
		if due != nil || w.trouble.Load() != nil {
			wake = nil
		}
		select {
		case <-wake:
			due = time.After(max(batchDelay-time.Since(flushed), firstDelay))
		case <-due:
			w.work(w.flush)
			due, flushed = nil, time.Now()
		case written := <-w.hurry:
			w.work(w.flush)
			close(written)
		case <-tick.C:
			w.upkeep()
			w.index()
		case <-w.running.Done():
			w.finish()
			return
		}
	}
}

// work runs a job on the open database, and deals with its failure.
func (w *writer) work(job func(*database) error) {
	defer func() {
		if cause := recover(); cause != nil { // which must cost records, and no call
			w.drop(w.queued())
			w.report(fmt.Errorf("internal error: %v", cause))
		}
	}()
	db, err := w.open()
	if err == nil {
		err = job(db)
	} else if !w.engine.passes(err) {
		w.drop(w.queued())
	}
	if err != nil {
		if err = w.engine.mend(err); err == nil {
			w.signal()
			_, err = w.open()
		}
	}
	w.report(err)
}

// open returns the database to use now, or the damage that a reader has met in it.
func (w *writer) open() (*database, error) {
	if db := w.db.Load(); db != nil && !w.engine.outdated() {
		if damage := db.damage.Load(); damage != nil {
			return nil, *damage
		}
		return db, nil
	}
	w.disconnect()
	db, err := w.engine.connect()
	if w.db.Store(db); w.appeared {
		w.markStale()
	}
	return db, err
}

func (w *writer) disconnect() {
	if db := w.db.Swap(nil); db != nil {
		w.engine.disconnect(db)
	}
}

// report logs when writing stops working, and when it works again.
func (w *writer) report(err error) {
	switch {
	case err == nil:
		if w.trouble.Swap(nil) != nil {
			w.options.Log.Info("the history is being written again")
		}
	case w.trouble.Swap(&err) == nil:
		where := slog.String("file", w.options.Path)
		if w.Shared() {
			where = slog.String("database", "CALLGATE_HISTORY_URL") // whose value holds a password
		}
		w.options.Log.Warn("the history cannot be written; calls go on, but their records may be dropped", where, "error", err)
	}
}

// flush writes all that waits, making room as it goes.
func (w *writer) flush(db *database) error {
	for b := w.nextBatch(); !b.empty(); b = w.nextBatch() {
		switch err := db.transact(func(tx session) error { return w.write(tx, b) }); {
		case err == nil:
			w.written(b)
		case w.engine.passes(err):
			w.markStale()
			return err
		default:
			w.drop(len(b.ended))
			return err
		}
		if len(b.ended) < w.limits.batch && len(b.live) < w.limits.batch {
			break // whatever has come since can gather
		}
	}
	return nil
}

func (w *writer) write(tx session, b batch) error {
	if err := w.engine.makeRoom(tx); err != nil {
		return err
	}
	if err := w.saveLive(tx, b); err != nil {
		return err
	}
	rows := make([]row, len(b.ended))
	for i, item := range b.ended {
		rows[i] = rowOf(item.record, item.stranger)
	}
	_, err := tx.keep(rows)
	return err
}

// upkeep does what is due by the clock. Its long jobs go in steps, with the queue
// written between them.
func (w *writer) upkeep() {
	w.work(func(db *database) error {
		mustWait := func(err error) bool { return err != nil && w.engine.passes(err) }
		if w.markDue(time.Now()) > 0 && w.appeared {
			if err := db.transact(w.noteAlive); mustWait(err) {
				return err
			}
		}
		flushErr := w.flush(db) // pruning may be what mends this
		if mustWait(flushErr) {
			return flushErr
		}
		for _, step := range []func(*database) (bool, error){w.recoverKilled, w.prune, w.engine.tidy} {
			if err := w.repeat(db, step); err != nil {
				return err
			}
		}
		return flushErr
	})
}

// repeat runs step until it finds nothing to do, or until the next upkeep is due.
func (w *writer) repeat(db *database, step func(*database) (bool, error)) error {
	for began := time.Now(); time.Since(began) < upkeepInterval/2; time.Sleep(stepPause) {
		if more, err := step(db); err != nil || !more {
			return err
		}
		if err := w.flush(db); err != nil {
			return err
		}
	}
	return nil
}

// prune deletes some of the records that have been kept long enough.
func (w *writer) prune(db *database) (more bool, err error) {
	const expired = "SELECT key FROM calls WHERE key < $1 AND key + duration_ms * 1000000 < $1 ORDER BY key LIMIT $2"
	err = db.direct(func(s session) error {
		keys, err := collect(s, itself[any], expired, time.Now().Add(-w.options.Keep).UnixNano(), 2*w.limits.batch)
		more = len(keys) > 0
		if more {
			_, err = s.exec("DELETE FROM calls WHERE key IN ("+new(arguments).add(keys...)+")", keys...)
		}
		return err
	})
	return more, err
}

func (w *writer) finish() {
	const retryPause = 100 * time.Millisecond
	for began := time.Now(); w.queued() > 0 && time.Since(began) < closeWait; {
		if w.work(w.flush); w.trouble.Load() != nil {
			time.Sleep(retryPause)
		}
	}
	if w.appeared {
		w.work(w.retire)
		w.engine.vanish()
	}
	w.disconnect()
}
