package store

import (
	"context"
	"database/sql"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const (
	maxReaders = 2
	readerIdle = 30 * time.Second
)

// engine is what differs between SQLite and PostgreSQL, apart from their [dialect].
// Only the writer calls it.
type engine interface {
	// connect returns the database, with its tables and columns up to date.
	connect() (*database, error)
	// outdated reports whether it is time to disconnect, and to connect anew.
	outdated() bool
	disconnect(*database)
	// mend hears of each failure. It returns nil if it has removed the cause.
	mend(error) error
	// passes reports whether a failure is one that records should wait out.
	passes(error) bool

	// makeRoom comes before each batch. Tidy takes one step of upkeep, after pruning.
	makeRoom(tx session) error
	tidy(*database) (more bool, err error)

	presence
}

// dialect is how the shared statements are fitted to a database.
type dialect struct {
	schema          string // makes the tables of version 1
	tables, columns string // list the tables, and the columns of calls
	base            string // selects the format's base
	lock            string // unless empty, keeps other migrations out until the commit
	rowsAtOnce      int    // of one INSERT
	// patience limits a transaction, unless it is zero.
	patience time.Duration
	// fit, unless nil, turns a text into one that the database accepts.
	fit func(string) string
	// plansQueries says that it chooses good indexes by itself.
	plansQueries bool
}

// database is an open history.
type database struct {
	dialect
	writes, reads *sql.DB
	prepared      map[string]*sql.Stmt // on writes, by their text

	indexed atomic.Bool           // every migration has run
	damage  atomic.Pointer[error] // that a reader has met
}

func (db *database) close() {
	for _, pool := range []*sql.DB{db.reads, db.writes} {
		if pool != nil {
			_ = pool.Close() // what was committed is safe
		}
	}
}

// session runs statements, within a transaction or not.
type session struct {
	*database
	ctx context.Context
	on  interface {
		ExecContext(ctx context.Context, query string, values ...any) (sql.Result, error)
		QueryContext(ctx context.Context, query string, values ...any) (*sql.Rows, error)
	}
}

func (db *database) reader(ctx context.Context) session { return session{db, ctx, db.reads} }

func (db *database) deadline() (context.Context, context.CancelFunc) {
	if db.patience == 0 {
		return context.Background(), func() {} // SQLite starts a goroutine for each statement that can be cancelled
	}
	return context.WithTimeout(context.Background(), db.patience)
}

// direct runs work on the writer's connection with no transaction, so that looking locks nothing.
func (db *database) direct(work func(session) error) error {
	ctx, cancel := db.deadline()
	defer cancel()
	return work(session{db, ctx, db.writes})
}

func (db *database) transact(work func(tx session) error) error {
	ctx, cancel := db.deadline()
	defer cancel()
	return db.transactWithin(ctx, work)
}

func (db *database) transactWithin(ctx context.Context, work func(tx session) error) error {
	tx, err := db.writes.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if err := work(session{db, ctx, tx}); err != nil {
		return err
	}
	return tx.Commit()
}

// exec returns how many rows the statement changed.
func (s session) exec(statement string, values ...any) (int64, error) {
	var result sql.Result
	var err error
	if prepared := s.preparedFor(statement); prepared != nil {
		result, err = prepared.ExecContext(s.ctx, s.fitted(values)...)
	} else {
		result, err = s.on.ExecContext(s.ctx, statement, s.fitted(values)...)
	}
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (s session) query(statement string, values ...any) (*sql.Rows, error) {
	if prepared := s.preparedFor(statement); prepared != nil {
		return prepared.QueryContext(s.ctx, s.fitted(values)...)
	}
	return s.on.QueryContext(s.ctx, statement, s.fitted(values)...)
}

func (s session) preparedFor(statement string) *sql.Stmt {
	if tx, ok := s.on.(*sql.Tx); ok && s.prepared[statement] != nil {
		return tx.Stmt(s.prepared[statement])
	}
	return nil
}

func (d dialect) fitted(values []any) []any {
	for i, value := range values {
		if text, ok := value.(string); ok && d.fit != nil {
			values[i] = d.fit(text)
		}
	}
	return values
}

// collect returns all the rows of a query. Into says where a row's columns go.
func collect[T any](s session, into func(*T) []any, query string, values ...any) ([]T, error) {
	rows, err := s.query(query, values...)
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

// itself is for [collect], where a row is one column.
func itself[T any](column *T) []any { return []any{column} }

// first returns the value that a query selects, or zero if it selects none.
func first[T any](s session, query string, values ...any) (value T, err error) {
	all, err := collect(s, itself[T], query, values...)
	if len(all) > 0 {
		value = all[0]
	}
	return value, err
}

// arguments are the values of a statement that is being put together.
type arguments []any

// add returns the placeholders of values, such as "$3, $4".
func (a *arguments) add(values ...any) string {
	var text []byte
	for i, value := range values {
		if *a = append(*a, value); i > 0 {
			text = append(text, ", "...)
		}
		text = strconv.AppendInt(append(text, '$'), int64(len(*a)), 10)
	}
	return string(text)
}

// insertion is an INSERT statement, before and after its values.
type insertion struct{ into, onConflict string }

func (in insertion) statement(rows ...[]any) (string, arguments) {
	var values arguments
	lists := make([]string, len(rows))
	for i, row := range rows {
		lists[i] = "(" + values.add(row...) + ")"
	}
	return "INSERT INTO " + in.into + " VALUES " + strings.Join(lists, ", ") + " ON CONFLICT (key) " + in.onConflict, values
}

func (s session) insert(in insertion, rows [][]any) (added int64, err error) {
	for len(rows) > 0 && err == nil {
		n := min(len(rows), s.rowsAtOnce)
		statement, values := in.statement(rows[:n]...)
		var count int64
		count, err = s.exec(statement, values...)
		added, rows = added+count, rows[n:]
	}
	return added, err
}
