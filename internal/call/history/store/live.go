package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"

	"callgate/internal/call/history"
	"callgate/internal/wire/relay"
)

// A process saves its live calls, and holds a lock on a file of its own. The system
// drops the lock when the process dies, however it does, and whichever process then
// finds the lock free turns those calls into records. A process id would not do: in a
// container every run has the same.

const (
	saveLiveSQL = "INSERT OR REPLACE INTO live (key, record) VALUES (?, ?)"
	dropLiveSQL = "DELETE FROM live WHERE key = ?"
	ofOwner     = " FROM live WHERE key BETWEEN ?1 AND ?1 + 0xffffffff"
)

func firstKeyOf(owner int64) int64 { return owner << 32 }

func (s *Store) lockPath(owner int64) string {
	return fmt.Sprintf("%s-%08x.lock", s.options.Path, owner)
}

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

// saveLive makes the file's live calls those that b says.
func (w *writer) saveLive(f *file, tx *sql.Tx, b batch) (err error) {
	if b.afresh {
		if _, err := tx.Exec("DELETE"+ofOwner, firstKeyOf(w.owner)); err != nil {
			return err
		}
	}
	if len(b.live) > 0 && w.lock == nil {
		if w.lock, err = lockFile(w.lockPath(w.owner), os.O_CREATE); err != nil {
			return err
		}
	}
	if len(b.live) > 0 || b.afresh {
		if err := w.noteAlive(tx); err != nil {
			return err
		}
	}
	save, drop, now := tx.Stmt(f.saveLive), tx.Stmt(f.dropLive), time.Now()
	for _, e := range b.live {
		record := e.current()
		text, _ := json.Marshal(record) // strings and numbers cannot fail
		e.resaveAt = now.Add(goodFor(&record))
		if _, err := save.Exec(e.key, string(text)); err != nil {
			return err
		}
	}
	for _, item := range b.ended {
		if item.entry != nil && !item.entry.resaveAt.IsZero() {
			if _, err := drop.Exec(item.entry.key); err != nil {
				return err
			}
		}
	}
	return nil
}

// goodFor returns how long a live call's saved record will do. One whose bot has yet to
// speak is soon out of date, and would then blame the bot.
func goodFor(r *history.Record) time.Duration {
	if r.FirstBotMessageMS != nil {
		return resaveAfter
	}
	return min(time.Duration(r.DurationMS)*time.Millisecond/2, resaveAfter)
}

// noteAlive gives the calls of a killed process the time at which they ended.
func (w *writer) noteAlive(tx *sql.Tx) error {
	_, err := tx.Exec("INSERT OR REPLACE INTO owners (id, seen) VALUES (?, ?)", w.owner, time.Now().UnixNano())
	return err
}

// retire leaves nothing of this process behind, unless calls are still live.
func (w *writer) retire(f *file) error {
	if w.lock == nil {
		return nil
	}
	defer w.lock.Close()
	if w.markDue(time.Time{}) > 0 {
		return nil
	}
	return f.transact(func(tx *sql.Tx) error { return w.forget(tx, w.owner) })
}

func (w *writer) forget(tx *sql.Tx, owner int64) error {
	_ = os.Remove(w.lockPath(owner)) // one that is left does no harm
	if _, err := tx.Exec("DELETE"+ofOwner, firstKeyOf(owner)); err != nil {
		return err
	}
	_, err := tx.Exec("DELETE FROM owners WHERE id = ?", owner)
	return err
}

// recoverKilled records one batch of the calls of a process that has died.
func (w *writer) recoverKilled(f *file) (more bool, err error) {
	type owner struct{ id, seen int64 }
	owners, err := collect(context.Background(), f.writes, func(o *owner) []any { return []any{&o.id, &o.seen} },
		"SELECT id, seen FROM owners WHERE id <> ?", w.owner)
	if err != nil {
		return false, err
	}
	for _, o := range owners {
		lock, err := lockFile(w.lockPath(o.id), 0)
		if err == nil {
			_ = lock.Close()
		} else if !errors.Is(err, fs.ErrNotExist) {
			continue
		}
		return true, f.transact(func(tx *sql.Tx) error { return w.recordKilled(f, tx, o.id, time.Unix(0, o.seen)) })
	}
	return false, nil
}

func (w *writer) recordKilled(f *file, tx *sql.Tx, owner int64, seen time.Time) error {
	const firstBatch = ofOwner + " ORDER BY key LIMIT ?2"
	texts, err := collect(context.Background(), tx, itself[[]byte],
		"SELECT record"+firstBatch, firstKeyOf(owner), w.limits.batch)
	if err != nil {
		return err
	}
	if len(texts) == 0 {
		return w.forget(tx, owner)
	}
	for _, text := range texts {
		var r history.Record
		if json.Unmarshal(text, &r) != nil {
			w.options.Dropped.Inc()
			continue
		}
		r.DurationMS = max(r.DurationMS, seen.Sub(r.Started).Milliseconds())
		r.End(relay.Ending{
			EndedBy: relay.ByIngress, CloseCode: 1006, Reason: history.ReasonKilled,
			EndedAfter: time.Duration(r.DurationMS-r.SetupMS) * time.Millisecond,
		})
		if err := insertRecord(tx, tx.Stmt(f.insert), &r, false); err != nil {
			return err
		}
	}
	w.options.Log.Warn("calls were live when an earlier process was killed; the history now has them", "calls", len(texts))
	_, err = tx.Exec("DELETE FROM live WHERE key IN (SELECT key"+firstBatch+")", firstKeyOf(owner), w.limits.batch)
	return err
}
