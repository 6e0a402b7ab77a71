package store

import (
	"database/sql"
	"strings"

	"callgate/internal/call/history"
)

func insertSQL() string {
	cells := cellsOf(new(history.Record))
	return "INSERT OR IGNORE INTO calls (key, failed, stranger, tags, " + columnList(cells) +
		") VALUES (?, ?, ?, ?" + strings.Repeat(", ?", len(cells)) + ")"
}

// insertRecord adds a record exactly once. If two calls started in the same nanosecond,
// the second takes the next.
func insertRecord(tx *sql.Tx, insert *sql.Stmt, r *history.Record, stranger bool) error {
	values := []any{nil, r.Failed(), stranger, tagsOf(r)}
	for _, c := range cellsOf(r) {
		values = append(values, c)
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
