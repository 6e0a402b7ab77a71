package store

import (
	"encoding/json"
	"slices"
	"time"

	"callgate/internal/call/history"
	"callgate/internal/wire/relay"
)

// A process saves its live calls. Whichever process finds that it has died turns those
// calls into records.

// presence is how processes know of each other that they still run.
type presence interface {
	// appear comes before this process saves its first live call, and vanish at its end.
	appear() error
	vanish()
	// dead returns those of the other owners that have died.
	dead(s session, others []owner) ([]owner, error)
	// forget removes what an owner has left outside the database.
	forget(id int64)
}

// owner is a process that has saved live calls.
type owner struct {
	id   int64
	seen int64 // when it last said that it runs, in nanoseconds by its own clock
}

const ofOwner = " FROM live WHERE key BETWEEN $1 AND $1 + 4294967295"

var intoLive = insertion{"live (key, record)", "DO UPDATE SET record = excluded.record"}

func firstKeyOf(owner int64) int64 { return owner << 32 }

// saveLive makes the database's live calls those that b says.
func (w *writer) saveLive(tx session, b batch) error {
	if len(b.live) > 0 && !w.appeared {
		if err := w.engine.appear(); err != nil {
			return err
		}
		w.appeared = true
	}
	saved, ended := make([][]any, len(b.live)), arguments{}
	var resaved []row
	for i, e := range b.live {
		record := e.current()
		text, _ := json.Marshal(record) // strings and numbers cannot fail
		saved[i] = []any{e.key, string(text)}
		if !e.resaveAt.IsZero() {
			resaved = append(resaved, rowOf(&record, false))
		}
		e.resaveAt = time.Now().Add(goodFor(&record))
	}
	for _, item := range b.ended {
		if item.entry != nil && !item.entry.resaveAt.IsZero() {
			ended = append(ended, item.entry.key)
		}
	}
	if changed := b.afresh || len(saved)+len(ended) > 0; !changed || !w.appeared {
		return nil
	}

	// This comes first, as it also keeps others from closing our calls until the commit.
	if err := w.noteAlive(tx); err != nil {
		return err
	}
	if b.afresh {
		if _, err := tx.exec("DELETE"+ofOwner, firstKeyOf(w.owner)); err != nil {
			return err
		}
	}
	if len(ended) > 0 {
		if _, err := tx.exec("DELETE FROM live WHERE key IN ("+new(arguments).add(ended...)+")", ended...); err != nil {
			return err
		}
	}
	if _, err := tx.insert(intoLive, saved); err != nil {
		return err
	}
	return tx.unkill(resaved)
}

// goodFor returns how long a live call's saved record will do. One whose bot has yet to
// speak is soon out of date, and would then blame the bot. A held call has no bot, and is
// saved again when it gets one.
func goodFor(r *history.Record) time.Duration {
	if r.FirstBotMessageMS != nil || r.OnHold() {
		return resaveAfter
	}
	return min(time.Duration(r.DurationMS)*time.Millisecond/2, resaveAfter)
}

// noteAlive gives the calls of a killed process the time at which they ended.
func (w *writer) noteAlive(tx session) error {
	_, err := tx.exec("INSERT INTO owners (id, seen) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET seen = excluded.seen", w.owner, time.Now().UnixNano())
	return err
}

// retire leaves nothing of this process behind, unless calls are still live.
func (w *writer) retire(db *database) error {
	if w.markDue(time.Time{}) > 0 {
		return nil
	}
	return db.transact(func(tx session) error { return w.forget(tx, w.owner) })
}

func (w *writer) forget(tx session, id int64) error {
	w.engine.forget(id)
	if _, err := tx.exec("DELETE FROM owners WHERE id = $1", id); err != nil {
		return err
	}
	_, err := tx.exec("DELETE"+ofOwner, firstKeyOf(id))
	return err
}

func (s session) ownersBut(id int64) ([]owner, error) {
	return collect(s, func(o *owner) []any { return []any{&o.id, &o.seen} }, "SELECT id, seen FROM owners WHERE id <> $1", id)
}

// recoverKilled records one batch of the calls of a process that has died.
func (w *writer) recoverKilled(db *database) (more bool, err error) {
	var dead []owner
	err = db.direct(func(s session) error {
		others, err := s.ownersBut(w.owner)
		if err == nil {
			dead, err = w.engine.dead(s, others)
		}
		return err
	})
	if err != nil || len(dead) == 0 {
		return false, err
	}
	return true, db.transact(func(tx session) error { return w.recordKilled(tx, dead[0]) })
}

func (w *writer) recordKilled(tx session, o owner) error {
	// This changes nothing, but locks the owner's row: against other processes that have
	// found it dead, and against the owner, if it has come back.
	if stillSilent, err := tx.exec("UPDATE owners SET seen = seen WHERE id = $1 AND seen = $2", o.id, o.seen); stillSilent == 0 {
		return err
	}
	const firstBatch = ofOwner + " ORDER BY key LIMIT $2"
	texts, err := collect(tx, itself[[]byte], "SELECT record"+firstBatch, firstKeyOf(o.id), w.limits.batch)
	if err != nil {
		return err
	}
	if len(texts) == 0 {
		return w.forget(tx, o.id)
	}
	killed := o.killedCalls(texts)
	w.options.Dropped.Add(float64(len(texts) - len(killed)))
	if _, err := tx.keep(killed); err != nil {
		return err
	}
	w.options.Log.Warn("calls were live when an earlier process was killed; the history now has them", "calls", len(killed))
	_, err = tx.exec("DELETE FROM live WHERE key IN (SELECT key"+firstBatch+")", firstKeyOf(o.id), w.limits.batch)
	return err
}

// killedCalls ends the owner's saved calls, and leaves out any that cannot be read.
func (o owner) killedCalls(texts [][]byte) (rows []row) {
	for _, text := range texts {
		r, err := o.lastSeen(text)
		if err != nil {
			continue
		}
		if r.EndedBy == "" {
			r.End(relay.Ending{
				EndedBy: relay.ByIngress, CloseCode: 1006, Reason: history.ReasonKilled,
				EndedAfter: time.Duration(r.DurationMS-r.SetupMS) * time.Millisecond,
			})
		}
		rows = append(rows, rowOf(&r, false))
	}
	return rows
}

// lastSeen reads a saved call, and gives it the length that it had at its owner's last sign of life.
func (o owner) lastSeen(text []byte) (r history.Record, err error) {
	err = json.Unmarshal(text, &r)
	r.DurationMS = max(r.DurationMS, time.Unix(0, o.seen).Sub(r.Started).Milliseconds())
	if r.OnHold() {
		r.HeldMS = max(r.HeldMS, r.DurationMS-r.SetupMS)
	}
	return r, err
}

// liveCalls returns the saved calls of other owners that have id, as their own or as the carrier's.
func (s session) liveCalls(id string, ours int64, limit int) ([]history.Record, error) {
	type saved struct {
		owner
		text []byte
	}
	// There are few enough to read them all, which spares each call the cost of an index.
	quoted, _ := json.Marshal(id)
	found, err := collect(s, func(c *saved) []any { return []any{&c.seen, &c.text} }, `
		SELECT seen, record FROM live JOIN owners ON id = key >> 32
		WHERE id <> $1 AND (strpos(record, $2) > 0 OR strpos(record, $3) > 0) LIMIT $4`,
		ours, `"id":`+string(quoted), `"carrier_call_id":`+string(quoted), limit)
	var calls []history.Record
	for _, c := range found {
		if r, err := c.lastSeen(c.text); err == nil && slices.Contains([]string{r.ID, r.CarrierCallID}, id) {
			calls = append(calls, r)
		}
	}
	return calls, err
}
