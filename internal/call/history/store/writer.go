package store

import (
	"database/sql"
	"fmt"
	"os"
	"time"
)

const (
	// batchDelay lets records gather, as a transaction costs far more than a record.
	batchDelay = 200 * time.Millisecond
	// firstDelay takes its place after a quiet time, so that a kill loses less.
	firstDelay = 10 * time.Millisecond
	// upkeepInterval is also how soon a failed write is tried again.
	upkeepInterval = time.Second
	// stepPause leaves the file to other processes between the steps of a long job.
	stepPause = 5 * time.Millisecond
	// resaveAfter is how old the figures of a call can be when its process is killed.
	resaveAfter = time.Minute
)

// writer is the goroutine that changes the file.
type writer struct {
	*Store
	lock *os.File // held from the first live call that is saved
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
		case <-w.stop:
			w.finish()
			return
		}
	}
}

// work runs a job on the open file, and deals with its failure.
func (w *writer) work(job func(*file) error) {
	defer func() {
		if cause := recover(); cause != nil { // which must cost records, and no call
			err := fmt.Errorf("internal error: %v", cause)
			w.finishBatch(batch{}, err)
			w.report(err)
		}
	}()
	f, err := w.open()
	if err != nil {
		w.finishBatch(batch{}, err)
	} else {
		err = job(f)
	}
	if isDamage(err) {
		err = w.moveAside(f, err)
	}
	w.report(err)
}

// open returns the file that is at the path now: another process, or an operator,
// may have moved the one that was. It returns the file even if that is damaged.
func (w *writer) open() (*file, error) {
	if f := w.file.Load(); f != nil && f.inPlace() {
		if damage := f.damage.Load(); damage != nil {
			return f, *damage
		}
		return f, nil
	}
	w.closeFile()
	f, err := openFile(w.options.Path, w.limits)
	if err == nil {
		w.file.Store(f)
		if w.lock != nil {
			w.markStale()
		}
	}
	return f, err
}

func (w *writer) closeFile() {
	if f := w.file.Swap(nil); f != nil {
		f.close()
	}
}

func (w *writer) moveAside(f *file, damage error) error {
	// Closing comes second, since SQLite would first write its log into the file.
	to, err := f.moveAside()
	if err != nil {
		return fmt.Errorf("it is damaged (%v), and cannot be moved aside: %w", damage, err)
	}
	if to != "" {
		w.options.Log.Warn("the history file is damaged; it was moved aside, and a new one begun", "moved_to", to, "error", damage)
	}
	f.close()
	w.file.Store(nil)
	w.signal()
	_, err = w.open()
	return err
}

// report logs when writing stops working, and when it works again.
func (w *writer) report(err error) {
	switch {
	case err == nil:
		if w.trouble.Swap(nil) != nil {
			w.options.Log.Info("the history is being written again")
		}
	case w.trouble.Swap(&err) == nil:
		w.options.Log.Warn("the history cannot be written; calls go on, but their records may be dropped", "file", w.options.Path, "error", err)
	}
}

// flush writes all that waits, making room as it goes.
func (w *writer) flush(f *file) error {
	for b := w.nextBatch(); !b.empty(); b = w.nextBatch() {
		err := f.transact(func(tx *sql.Tx) error { return w.write(f, tx, b) })
		if w.finishBatch(b, err); err != nil {
			return err
		}
		if len(b.ended) < w.limits.batch && len(b.live) < w.limits.batch {
			break // whatever has come since can gather
		}
	}
	return nil
}

func (w *writer) write(f *file, tx *sql.Tx, b batch) error {
	if _, err := f.makeRoom(tx); err != nil {
		return err
	}
	if err := w.saveLive(f, tx, b); err != nil {
		return err
	}
	insert := tx.Stmt(f.insert)
	for _, item := range b.ended {
		if err := insertRecord(tx, insert, item.record, item.stranger); err != nil {
			return err
		}
	}
	return nil
}

// upkeep does what is due by the clock. Its long jobs go in steps, with the queue
// written between them.
func (w *writer) upkeep() {
	w.work(func(f *file) error {
		if w.markDue(time.Now()) > 0 && w.lock != nil {
			if err := f.transact(w.noteAlive); isBusy(err) {
				return err
			}
		}
		flushErr := w.flush(f) // pruning may be what mends this
		if isBusy(flushErr) || isDamage(flushErr) {
			return flushErr
		}
		for _, step := range []func(*file) (bool, error){w.recoverKilled, w.prune} {
			if err := w.repeat(f, step); err != nil {
				return err
			}
		}
		return flushErr
	})
}

// repeat runs step until it finds nothing to do, or until the next upkeep is due.
func (w *writer) repeat(f *file, step func(*file) (bool, error)) error {
	for began := time.Now(); time.Since(began) < upkeepInterval/2; time.Sleep(stepPause) {
		if more, err := step(f); err != nil || !more {
			return err
		}
		if err := w.flush(f); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) finish() {
	for began := time.Now(); time.Since(began) < closeWait; time.Sleep(stepPause) {
		if w.work(w.flush); w.queued() == 0 {
			break
		}
	}
	w.work(w.retire)
	w.closeFile()
}
