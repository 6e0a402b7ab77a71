package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strings"
	"time"

	"callgate/internal/call/history"
)

const (
	findTimeout = 5 * time.Second
	// writeWait is how long a question waits for the records that are still in memory.
	writeWait = 500 * time.Millisecond
	// sampleSize is how many of an index's entries show whether its value is rare.
	sampleSize = 1000
)

// Find returns one page of the records that q selects.
func (s *Store) Find(ctx context.Context, q history.Query) (page history.Page, err error) {
	err = s.read(ctx, func(r session) error {
		page, err = r.find(q)
		return err
	})
	return page, err
}

// FindLive implements [history.Finder].
func (s *Store) FindLive(ctx context.Context, id string, limit int) (calls []history.Record, err error) {
	if !s.Shared() {
		return nil, nil
	}
	err = s.read(ctx, func(r session) error {
		calls, err = r.liveCalls(id, s.owner, limit)
		return err
	})
	return calls, err
}

func (s *Store) read(ctx context.Context, question func(session) error) error {
	ctx, cancel := context.WithTimeout(ctx, findTimeout)
	defer cancel()
	s.catchUp(ctx)
	db := s.db.Load()
	if db == nil {
		if trouble := s.trouble.Load(); trouble != nil {
			return *trouble
		}
		return errors.New("it is not open yet")
	}
	switch err := question(db.reader(ctx)); {
	case isDamage(err):
		db.damage.Store(&err)
		s.signal()
		return err
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("the search took too long: narrow it with since or until, or see if the database is slow or down")
	case err != nil && s.Shared():
		return inWords(err)
	default:
		return err
	}
}

// catchUp lets a call be found the moment that it is no longer live.
func (s *Store) catchUp(ctx context.Context) {
	select {
	case <-s.opened:
	case <-ctx.Done():
	}
	if s.queued() == 0 {
		return
	}
	written, giveUp := make(chan struct{}), time.After(writeWait)
	select {
	case s.hurry <- written:
		select {
		case <-written:
		case <-giveUp:
		}
	case <-giveUp:
	}
}

// filter is a test of one column, which has an index of its name.
type filter struct {
	column, value string
}

// taggedFilters returns the filters whose values many records share. Their order is
// part of the format: each has ten bits of a record's tags.
func taggedFilters(q history.Query) []filter {
	failed := ""
	if q.Failed {
		failed = "1"
	}
	return []filter{
		{"fleet", q.Fleet}, {"bot", q.Bot}, {"carrier", q.Carrier}, {"outcome", string(q.Outcome)}, {"ended_by", string(q.EndedBy)}, {"failed", failed},
	}
}

// tags digests the filters that q sets, and returns which bits those are. Every such
// index holds each record's tags, so a search along one passes over the records that
// another filter rules out without reading them.
func tags(q history.Query) (bits, mask int64) {
	const width = 10
	for i, f := range taggedFilters(q) {
		if f.value != "" {
			mask |= (1<<width - 1) << (i * width)
			bits |= int64(crc32.ChecksumIEEE([]byte(f.value))%(1<<width-1)+1) << (i * width)
		}
	}
	return bits, mask
}

func tagsOf(r *history.Record) int64 {
	bits, _ := tags(history.Query{Fleet: r.Fleet, Bot: r.Bot, Carrier: r.Carrier, Outcome: r.Outcome, EndedBy: r.EndedBy, Failed: r.Failed()})
	return bits
}

// test returns the filter in SQL. SQLite uses a partial index only if the index's own
// condition is repeated. PostgreSQL would count that as a second filter, expect too few
// records, and read them all in order to sort them.
func (d dialect) test(f filter, values *arguments) string {
	test, indexed := "failed = 1", "failed <> 0"
	if f.column != "failed" {
		test, indexed = f.column+" = "+values.add(f.value), f.column+" <> ''"
	}
	if d.plansQueries {
		return test
	}
	return test + " AND " + indexed
}

// selectRows begins a query whose columns go to [row.targets].
func selectRows(cells []cell) string {
	return "SELECT key, stranger, " + columnList(cells) + " FROM calls"
}

func (r *row) targets(selected func(*history.Record) []cell) []any {
	r.Record = new(history.Record)
	into := []any{&r.key, cell{Pointer: &r.stranger}}
	for _, c := range selected(r.Record) {
		into = append(into, c)
	}
	return into
}

func (s session) find(q history.Query) (history.Page, error) {
	var rows []row
	for _, one := range searchesFor(q) {
		found, err := s.run(one)
		if err != nil {
			return history.Page{}, err
		}
		rows = append(rows, found...)
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(b.key, a.key) })

	page := history.Page{Calls: []history.Record{}}
	if len(rows) > q.Limit {
		rows, page.Next = rows[:q.Limit], new(history.Cursor(rows[q.Limit-1].key))
	}
	for _, r := range rows {
		r.Started = time.Unix(0, r.key)
		page.Calls = append(page.Calls, *r.Record)
	}
	return page, nil
}

// search is a query that one index can answer.
type search struct {
	history.Query
	withoutAddress bool // only records from before they had their fleet's address
}

// searchesFor splits a query that has both a fleet's address and its name.
func searchesFor(q history.Query) []search {
	if q.Fleet == "" || q.FleetAddress == "" {
		return []search{{Query: q}}
	}
	byAddress, byName := search{Query: q}, search{Query: q, withoutAddress: true}
	byAddress.Fleet, byName.FleetAddress = "", ""
	return []search{byAddress, byName}
}

// untaggedFilters returns the other filters, the narrowest first.
func untaggedFilters(q history.Query) []filter {
	return []filter{{"id", q.ID}, {"carrier_call_id", q.CarrierCallID}, {"fleet_address", q.FleetAddress}, {"pool", q.Pool}}
}

func thoseSet(filters []filter) []filter {
	return slices.DeleteFunc(filters, func(f filter) bool { return f.value == "" })
}

// run returns the newest rows of a search: one more than its limit, if there are so many.
func (s session) run(q search) ([]row, error) {
	var values arguments
	from, tests := selectRows(cellsOf(new(history.Record))), []string{inRange(q.Query, &values)}
	if !s.plansQueries {
		index, err := s.bestIndex(q)
		if err != nil {
			return nil, err
		}
		bits, mask := tags(q.Query)
		from, tests = from+" "+index, append(tests, "tags & "+values.add(mask)+" = "+values.add(bits))
	}
	if q.withoutAddress {
		tests = append(tests, withoutAddress)
	}
	for _, filter := range thoseSet(append(untaggedFilters(q.Query), taggedFilters(q.Query)...)) {
		tests = append(tests, s.test(filter, &values))
	}
	query := fmt.Sprintf("%s WHERE %s ORDER BY key DESC LIMIT %d", from, strings.Join(tests, " AND "), q.Limit+1)
	return collect(s, func(r *row) []any { return r.targets(cellsOf) }, query, values...)
}

func inRange(q history.Query, values *arguments) string {
	from, to := keyRange(q)
	return "key >= " + values.add(from) + " AND key < " + values.add(to)
}

func keyRange(q history.Query) (from, to int64) {
	// Sub saturates, where UnixNano would wrap round.
	from, to = int64(q.Since.Sub(time.Unix(0, 0))), math.MaxInt64
	if !q.Until.IsZero() {
		to = int64(q.Until.Sub(time.Unix(0, 0)))
	}
	if q.Cursor != 0 {
		to = min(to, int64(q.Cursor))
	}
	return from, to
}

// bestIndex names the index of the filter that the fewest records pass: the one whose
// newest entries reach furthest back. SQLite has no figures to choose by.
func (s session) bestIndex(q search) (string, error) {
	if !s.indexed.Load() { // only the indexes of version 1 are sure to be there
		q.withoutAddress, q.FleetAddress, q.Pool = false, "", ""
	}
	if q.withoutAddress && q.ID+q.CarrierCallID == "" {
		return "INDEXED BY by_fleet_without_address", nil
	}
	if untagged := thoseSet(untaggedFilters(q.Query)); len(untagged) > 0 {
		return "INDEXED BY by_" + untagged[0].column, nil // no other index can rule records out for it
	}
	filters := thoseSet(taggedFilters(q.Query))
	if len(filters) == 0 {
		return "", nil
	}
	best, furthest := filters[0], int64(math.MaxInt64)
	for i := 0; len(filters) > 1 && i < len(filters) && furthest > 0; i++ {
		var values arguments
		query := fmt.Sprintf("SELECT key FROM calls INDEXED BY by_%s WHERE %s AND %s ORDER BY key DESC LIMIT 1 OFFSET %d",
			filters[i].column, s.test(filters[i], &values), inRange(q.Query, &values), sampleSize)
		reach, err := first[int64](s, query, values...) // 0 if the entries run out
		if err != nil {
			return "", err
		}
		if reach < furthest {
			best, furthest = filters[i], reach
		}
	}
	return "INDEXED BY by_" + best.column, nil
}
