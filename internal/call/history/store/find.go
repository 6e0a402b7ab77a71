package store

import (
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
func taggedFilters(q history.Query) [6]filter {
	failed := ""
	if q.Failed {
		failed = "1"
	}
	return [...]filter{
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

func (f *file) find(ctx context.Context, q history.Query) (history.Page, error) {
	from, to := keyRange(q)
	shared := taggedFilters(q)
	filters := slices.DeleteFunc(append([]filter{{"id", q.ID}, {"carrier_call_id", q.CarrierCallID}}, shared[:]...),
		func(f filter) bool { return f.value == "" })
	index, err := f.bestIndex(ctx, filters, from, to)
	if err != nil {
		return history.Page{}, err
	}
	bits, mask := tags(q)
	tests, values := []string{"key >= ? AND key < ? AND tags & ? = ?"}, []any{from, to, mask, bits}
	for _, filter := range filters {
		tests, values = append(tests, filter.test()), append(values, filter.value)
	}

	type row struct {
		key history.Cursor
		history.Record
	}
	rows, err := collect(ctx, f.reads, func(r *row) []any {
		into := []any{&r.key}
		for _, field := range r.Fields() {
			into = append(into, field.Pointer)
		}
		return into
	}, fmt.Sprintf("SELECT key, %s FROM calls %s WHERE %s ORDER BY key DESC LIMIT %d",
		strings.Join(columns(), ", "), index, strings.Join(tests, " AND "), q.Limit+1), values...)

	page := history.Page{Calls: []history.Record{}}
	if len(rows) > q.Limit {
		rows, page.Next = rows[:q.Limit], new(rows[q.Limit-1].key)
	}
	for _, r := range rows {
		r.Started = time.Unix(0, int64(r.key))
		page.Calls = append(page.Calls, r.Record)
	}
	return page, err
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
func (f *file) bestIndex(ctx context.Context, filters []filter, from, to int64) (string, error) {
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
}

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
