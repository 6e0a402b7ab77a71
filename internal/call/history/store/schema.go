package store

import (
	"database/sql"
	_ "embed"
	"fmt"
	"strings"

	"callgate/internal/call/history"
)

// version is the format's, as schema.sql sets it.
const version = 1

//go:embed schema.sql
var schema string

// migrate gives a new file its tables. Two processes may do so at once.
func (f *file) migrate() error {
	var found int
	if err := f.writes.QueryRow("PRAGMA user_version").Scan(&found); err != nil || found == version {
		return err
	}
	if found != 0 {
		return fmt.Errorf("it has version %d, and this release knows only %d: upgrade Callgate, or move the file away", found, version)
	}
	// These take effect only before the first write, and outside a transaction.
	if _, err := f.writes.Exec(fmt.Sprintf("PRAGMA page_size = %d; PRAGMA auto_vacuum = incremental; PRAGMA journal_mode = wal", pageSize)); err != nil {
		return err
	}
	return f.transact(func(tx *sql.Tx) error {
		if err := tx.QueryRow("PRAGMA user_version").Scan(&found); err != nil || found != 0 {
			return err
		}
		_, err := tx.Exec(schema)
		return err
	})
}

// columns returns the names of a record's columns, in the order of its fields.
func columns() []string {
	var names []string
	for _, f := range new(history.Record).Fields() {
		names = append(names, f.Name)
	}
	return names
}

func insertSQL() string {
	names := columns()
	return "INSERT OR IGNORE INTO calls (key, failed, stranger, tags, " + strings.Join(names, ", ") +
		") VALUES (?, ?, ?, ?" + strings.Repeat(", ?", len(names)) + ")"
}

// insertRecord adds a record exactly once. If two calls started in the same nanosecond,
// the second takes the next.
func insertRecord(tx *sql.Tx, insert *sql.Stmt, r *history.Record, stranger bool) error {
	fields := r.Fields()
	values := append(make([]any, 0, 4+len(fields)), nil, r.Failed(), stranger, tagsOf(r))
	for _, f := range fields {
		value, _ := f.Value()
		values = append(values, value.Any())
	}
	for key := r.Started.UnixNano(); ; {
		values[0] = key
		if added, err := affected(insert.Exec(values...)); err != nil || added > 0 {
			return err
		}
		// The same call is there if its process was wrongly taken for killed.
		if replaced, err := affected(tx.Exec("DELETE FROM calls WHERE key = ? AND id = ?", key, r.ID)); err != nil {
			return err
		} else if replaced == 0 {
			key++
		}
	}
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
