package store

import (
	"cmp"
	"context"
	"database/sql"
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
func (s *Store) Find(ctx context.Context, q history.Query) (history.Page, error) {
	ctx, cancel := context.WithTimeout(ctx, findTimeout)
	defer cancel()
	s.catchUp(ctx)
	f := s.file.Load()
	if f == nil {
		if trouble := s.trouble.Load(); trouble != nil {
			return history.Page{}, *trouble
		}
		return history.Page{}, errors.New("it is not open yet")
	}
	page, err := f.find(ctx, q)
	if isDamage(err) {
		f.damage.Store(&err)
		s.signal()
	}
	return page, err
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

// test returns the filter in SQL. Its second half lets SQLite use a partial index.
func (f filter) test() string {
	if f.column == "failed" {
		return "failed = ? AND failed <> 0"
	}
	return fmt.Sprintf("%s = ? AND %[1]s <> ''", f.column)
}

// row is a record under its key.
type row struct {
	key history.Cursor
	history.Record
}

func (r *row) cells() []any {
	into := []any{&r.key}
	for _, c := range cellsOf(&r.Record) {
		into = append(into, c)
	}
	return into
}

func (f *file) find(ctx context.Context, q history.Query) (history.Page, error) {
	var rows []row
	for _, s := range searchesFor(q) {
		found, err := f.run(ctx, s)
		if err != nil {
			return history.Page{}, err
		}
		rows = append(rows, found...)
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(b.key, a.key) })

	page := history.Page{Calls: []history.Record{}}
	if len(rows) > q.Limit {
		rows, page.Next = rows[:q.Limit], new(rows[q.Limit-1].key)
	}
	for _, r := range rows {
		r.Started = time.Unix(0, int64(r.key))
		page.Calls = append(page.Calls, r.Record)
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
	return []filter{{"id", q.ID}, {"carrier_call_id", q.CarrierCallID}, {"fleet_address", q.FleetAddress}}
}

func thoseSet(filters []filter) []filter {
	return slices.DeleteFunc(filters, func(f filter) bool { return f.value == "" })
}

// run returns the newest rows of a search: one more than its limit, if there are so many.
func (f *file) run(ctx context.Context, s search) ([]row, error) {
	index, err := f.bestIndex(ctx, s)
	if err != nil {
		return nil, err
	}
	from, to := keyRange(s.Query)
	bits, mask := tags(s.Query)
	tests := []string{"key >= ? AND key < ? AND tags & ? = ?"}
	if s.withoutAddress {
		tests = append(tests, withoutAddress)
	}
	values := []any{from, to, mask, bits}
	for _, filter := range thoseSet(append(untaggedFilters(s.Query), taggedFilters(s.Query)...)) {
		tests, values = append(tests, filter.test()), append(values, filter.value)
	}
	return collect(ctx, f.reads, (*row).cells, fmt.Sprintf("SELECT key, %s FROM calls %s WHERE %s ORDER BY key DESC LIMIT %d",
		columnList(cellsOf(new(history.Record))), index, strings.Join(tests, " AND "), s.Limit+1), values...)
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
func (f *file) bestIndex(ctx context.Context, s search) (string, error) {
	q := s.Query
	if untagged := thoseSet(untaggedFilters(q)); len(untagged) > 0 {
		return "INDEXED BY by_" + untagged[0].column, nil // no other index can rule records out for it
	}
	if s.withoutAddress {
		return "INDEXED BY by_fleet_without_address", nil
	}
	from, to := keyRange(q)
	filters := thoseSet(taggedFilters(q))
	if len(filters) == 0 {
		return "", nil
	}
	best, furthest := filters[0], int64(math.MaxInt64)
	for i := 0; len(filters) > 1 && i < len(filters) && furthest > 0; i++ {
		var reach int64 // stays 0 if the entries run out
		err := f.reads.QueryRowContext(ctx, fmt.Sprintf(
			"SELECT key FROM calls INDEXED BY by_%s WHERE %s AND key >= ? AND key < ? ORDER BY key DESC LIMIT 1 OFFSET %d",
			filters[i].column, filters[i].test(), sampleSize), filters[i].value, from, to).Scan(&reach)
		if err != nil && !errors.Is(err, sql.ErrNoRows) {
			return "", err
		}
		if reach < furthest {
			best, furthest = filters[i], reach
		}
	}
	return "INDEXED BY by_" + best.column, nil
}

type querier interface {
	QueryContext(ctx context.Context, query string, values ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, values ...any) *sql.Row
}

// itself is for [collect], where a row is one column.
func itself[T any](column *T) []any { return []any{column} }

// collect returns all the rows of a query. Into says where a row's columns go.
func collect[T any](ctx context.Context, db querier, into func(*T) []any, query string, values ...any) ([]T, error) {
	rows, err := db.QueryContext(ctx, query, values...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		var row T
		if err := rows.Scan(into(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
