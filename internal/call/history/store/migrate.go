package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"callgate/internal/call/history"
)

// Processes of different releases share one history, in an upgrade or after a downgrade.
// So the format only gains columns and indexes, which an older process can ignore, and
// it has two numbers. Its version counts the migrations. Its base, which is SQLite's
// user_version, would change only to lock older releases out.

const (
	base = 1
	// migrationTimeout leaves time to index many millions of records.
	migrationTimeout = 30 * time.Minute
)

// migrations lead from version 1 to each later one, in both databases. A new field of a
// record needs none, as it gets its column before they run. One that a filter tests needs
// an index.
var migrations = []string{
	`CREATE INDEX by_fleet_address ON calls (fleet_address, key, tags) WHERE fleet_address <> '';
	 CREATE INDEX by_fleet_without_address ON calls (fleet, key, tags) WHERE fleet <> '' AND ` + withoutAddress,
	`CREATE INDEX by_pool ON calls (pool, key, tags) WHERE pool <> ''`,
}

// withoutAddress selects the records of releases that kept only a fleet's name.
const withoutAddress = "coalesce(fleet_address, '') = ''"

// migrate brings a history of any earlier release up to date, or a new one. Several
// processes may do so at once.
func (db *database) migrate() error {
	// Looking first leaves the lock to others when there is nothing to do.
	var steps []string
	err := db.direct(func(s session) (err error) {
		steps, err = s.stepsToTake()
		return err
	})
	if err != nil || len(steps) == 0 {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), migrationTimeout)
	defer cancel()
	return db.transactWithin(ctx, session.migrateLocked)
}

func (s session) migrateLocked() error {
	if s.lock != "" {
		if _, err := s.exec(s.lock); err != nil {
			return err
		}
	}
	for {
		steps, err := s.stepsToTake()
		if err != nil || len(steps) == 0 {
			return err
		}
		for _, step := range steps {
			if _, err := s.exec(step); err != nil {
				return err
			}
		}
	}
}

// stepsToTake returns the statements that come next: the tables, else the columns and
// the migrations.
func (s session) stepsToTake() (steps []string, err error) {
	tables, err := collect(s, itself[string], s.tables)
	switch {
	case err != nil:
		return nil, err
	case !slices.Contains(tables, "calls") || !slices.Contains(tables, "owners"): // a table of another program is not touched
		return []string{s.schema}, nil
	}
	if _, err := s.checkBase(); err != nil {
		return nil, err
	}
	if !slices.Contains(tables, "format") {
		return []string{"CREATE TABLE format (version INTEGER); INSERT INTO format VALUES (1)"}, nil
	}
	columns, err := collect(s, itself[string], s.columns)
	if err != nil {
		return nil, err
	}
	for _, c := range cellsOf(new(history.Record)) {
		if !slices.Contains(columns, c.Name) {
			steps = append(steps, "ALTER TABLE calls ADD COLUMN "+c.definition())
		}
	}
	version, err := first[int](s, "SELECT version FROM format")
	if err == nil && version < 1 {
		err = fmt.Errorf("its table format has version %d: restore that table's row", version)
	}
	for ; err == nil && version <= len(migrations); version++ {
		steps = append(steps, migrations[version-1], fmt.Sprint("UPDATE format SET version = ", version+1))
	}
	return steps, err
}

// checkBase returns the format's base, which is 0 for a new file.
func (s session) checkBase() (int, error) {
	found, err := first[int](s, s.base)
	if found > base {
		err = fmt.Errorf("it has version %d, and this release knows only %d: upgrade Callgate, or begin a new history", found, base)
	}
	return found, err
}
