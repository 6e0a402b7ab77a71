package store

import (
	"context"
	"database/sql"
	_ "embed"
	"fmt"
	"slices"

	"callgate/internal/call/history"
)

// Processes of different releases share one history, in an upgrade or after a downgrade.
// So the format only gains columns and indexes, which an older process can ignore, and
// it has two numbers. Its version counts the migrations. Its base, which is SQLite's
// user_version, would change only to lock older releases out.

const base = 1

//go:embed schema.sql
var schema string

// migrations lead from version 1 to each later one. A new field of a record needs none,
// as it gets its column before they run. One that a filter tests needs an index.
var migrations = []string{
	`CREATE INDEX by_fleet_address ON calls (fleet_address, key, tags) WHERE fleet_address <> '';
	 CREATE INDEX by_fleet_without_address ON calls (fleet, key, tags) WHERE fleet <> '' AND ` + withoutAddress,
}

// withoutAddress selects the records of releases that kept only a fleet's name.
const withoutAddress = "coalesce(fleet_address, '') = ''"

// migrate brings a file of any earlier release up to date, or a new one. Several
// processes may do so at once.
func (f *file) migrate() error {
	var found int
	if err := f.writes.QueryRow("PRAGMA user_version").Scan(&found); err != nil {
		return err
	}
	if found > base {
		return fmt.Errorf("it has version %d, and this release knows only %d: upgrade Callgate, or move the file away", found, base)
	}
	// The first two take effect only before the first write. A backup is not in WAL mode.
	setup := "PRAGMA journal_mode = wal"
	if found == 0 {
		setup = fmt.Sprintf("PRAGMA page_size = %d; PRAGMA auto_vacuum = incremental; %s", pageSize, setup)
	}
	if _, err := f.writes.Exec(setup); err != nil {
		return err
	}
	// Looking first leaves the lock to others when there is nothing to do.
	if steps, err := stepsToTake(f.writes); err != nil || len(steps) == 0 {
		return err
	}
	return f.transact(func(tx *sql.Tx) error {
		for {
			steps, err := stepsToTake(tx)
			if err != nil || len(steps) == 0 {
				return err
			}
			for _, step := range steps {
				if _, err := tx.Exec(step); err != nil {
					return err
				}
			}
		}
	})
}

// stepsToTake returns the statements that come next: the tables, else the columns, else
// the migrations.
func stepsToTake(db querier) (steps []string, err error) {
	ctx := context.Background()
	tables, err := collect(ctx, db, itself[string], "SELECT name FROM sqlite_schema")
	switch {
	case err != nil:
		return nil, err
	case !slices.Contains(tables, "calls"):
		return []string{schema}, nil
	case !slices.Contains(tables, "format"):
		return []string{"CREATE TABLE format (version INTEGER); INSERT INTO format VALUES (1)"}, nil
	}
	columns, err := collect(ctx, db, itself[string], "SELECT name FROM pragma_table_info('calls')")
	if err != nil {
		return nil, err
	}
	for _, c := range cellsOf(new(history.Record)) {
		if !slices.Contains(columns, c.Name) {
			steps = append(steps, "ALTER TABLE calls ADD COLUMN "+c.definition())
		}
	}
	var version int
	if err := db.QueryRowContext(ctx, "SELECT version FROM format").Scan(&version); err != nil {
		return nil, err
	}
	for ; version <= len(migrations); version++ {
		steps = append(steps, migrations[version-1], fmt.Sprint("UPDATE format SET version = ", version+1))
	}
	return steps, nil
}
