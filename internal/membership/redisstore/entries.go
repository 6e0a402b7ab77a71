package redisstore

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"time"

	"callgate/internal/membership/statefile"
)

const (
	syncInterval = 100 * time.Millisecond
	// tidyInterval is how often a quiet roster is searched for entries to forget.
	tidyInterval = time.Hour
	// pageSize keeps each run of the script far below what a call would wait for.
	pageSize = 250
)

var errLost = errors.New("entries have gone from Redis")

// offer is what entries.lua takes.
type offer struct {
	Member string `json:"member"`
	Lease  int64  `json:"lease"` // milliseconds
	Mark   string `json:"mark"`
	Last   string `json:"last,omitempty"`  // the mark of the visit that this one builds on
	Known  int    `json:"known,omitempty"` // how many entries Redis held after that visit

	Write  map[string]stamped `json:"write,omitempty"`
	Forget map[string]stamped `json:"forget,omitempty"`
	Cursor int64              `json:"cursor,string"`
	Limit  int                `json:"limit"`
}

// stamped is an entry, which Lua stores without reading it.
type stamped struct {
	Stamp int64  `json:"stamp,string"`
	Text  string `json:"text,omitempty"`
}

// page is entries.lua's answer.
type page struct {
	Lost    bool              `json:"lost"`
	Entries map[string]string `json:"entries"`
	Cursor  int64             `json:"cursor,string"`
	More    bool              `json:"more"`
}

// entries keeps a roster's added fleets, caps and drains in step with Redis's.
type entries struct {
	store  *Store
	link   *link
	script script[offer, page]
	member string
	roster Roster

	// Used by one sync at a time.
	mark   string            // of the last visit; empty if Redis may hold anything
	shared statefile.Entries // what Redis holds, up to the cursor
	cursor int64
}

func newEntries(s *Store, link *link, member string, roster Roster) *entries {
	return &entries{store: s, link: link, script: newScript[offer, page](entriesSource, s.prefix), member: member, roster: roster}
}

func (e *entries) run(ctx context.Context) {
	tick := time.NewTicker(syncInterval)
	defer tick.Stop()
	var compared, failing time.Time
	for ctx.Err() == nil {
		// Waiting for the tick gathers a thousand hosts' renewals into one visit.
		select {
		case <-e.roster.Changed():
			compared = time.Time{}
		default:
		}
		compare := time.Since(compared) > tidyInterval
		if compare {
			compared = time.Now()
		}

		// The ledger reports a loss of Redis; this is for a failure of these keys alone.
		switch err := e.sync(ctx, compare); {
		case err == nil || ctx.Err() != nil || e.store.Trouble() != nil:
			failing = time.Time{}
		case failing.IsZero():
			failing = time.Now()
		case time.Since(failing) > connectTimeout:
			e.store.log.Error("added fleets and drains cannot be shared through Redis", "error", e.store.server.explain(err))
			failing = time.Now().Add(time.Minute)
		}
		select {
		case <-tick.C:
		case <-ctx.Done():
		}
	}
}

// sync reads what is new and, if told to compare or if Redis may have lost
// something, writes what Redis lacks.
func (e *entries) sync(ctx context.Context, compare bool) error {
	conn, err := e.link.connection(ctx)
	switch {
	case err != nil:
		e.mark = ""
	case e.mark == "":
		err = e.startAfresh(ctx, conn)
	case compare:
		err = e.visitAll(ctx, conn, e.fill)
	default:
		err = e.visitAll(ctx, conn, offerNothing)
	}
	if errors.Is(err, errLost) {
		return nil // the next sync starts afresh
	}
	return err
}

// startAfresh reads before it writes, since Redis usually has it all.
func (e *entries) startAfresh(ctx context.Context, conn *connection) error {
	e.shared, e.cursor = statefile.Entries{}, 0
	if err := e.visitAll(ctx, conn, offerNothing); err != nil {
		return err
	}
	if err := e.visitAll(ctx, conn, e.fill); err != nil {
		return err
	}
	if certificates := e.store.certificates.Load(); certificates != nil {
		certificates.writeBack(ctx)
	}
	return nil
}

// visitAll trades pages with Redis until neither side has more. fill says what to write.
func (e *entries) visitAll(ctx context.Context, conn *connection, fill func(*offer) (more bool)) error {
	for {
		o := offer{
			Member: e.member, Lease: lease.Milliseconds(), Mark: rand.Text(), Last: e.mark, Known: len(e.shared),
			Cursor: e.cursor, Limit: pageSize,
		}
		unsent := fill(&o)
		e.mark = "" // until this visit is known to have worked
		p, err := e.script.run(ctx, conn.other, o)
		if err != nil {
			return err
		}
		if p.Lost {
			return errLost
		}
		if err := e.takeIn(p); err != nil {
			return err
		}
		e.mark, e.cursor = o.Mark, p.Cursor
		if !p.More && !unsent {
			return nil
		}
	}
}

func offerNothing(*offer) bool { return false }

// fill puts into o a page of what Redis lacks or can forget, and reports whether
// there may be more.
func (e *entries) fill(o *offer) bool {
	now := time.Now()
	o.Write, o.Forget = map[string]stamped{}, map[string]stamped{}
	for key, entry := range e.shared {
		if entry.Forgettable(now) && len(o.Forget) < pageSize {
			o.Forget[key] = stamped{Stamp: entry.Stamp}
			delete(e.shared, key)
		}
	}
	for key, entry := range e.roster.Entries() {
		if entry.Stamp > e.shared[key].Stamp && !entry.Forgettable(now) && len(o.Write) < pageSize {
			text, _ := json.Marshal(entry) // strings and numbers cannot fail
			o.Write[key] = stamped{Stamp: entry.Stamp, Text: string(text)}
			e.shared[key] = entry
		}
	}
	return len(o.Forget) == pageSize || len(o.Write) == pageSize
}

func (e *entries) takeIn(p page) error {
	theirs := statefile.Entries{}
	for key, text := range p.Entries {
		var entry statefile.Entry
		if err := json.Unmarshal([]byte(text), &entry); err != nil {
			e.store.log.Warn("ignored a shared entry", "key", key, "error", err)
			continue
		}
		theirs[key], e.shared[key] = entry, entry
	}
	if len(theirs) == 0 {
		return nil
	}
	return e.roster.Merge(theirs)
}
