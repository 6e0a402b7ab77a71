package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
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
	// migrationPause is the most that is left to other writers after a step. One that is
	// stopping waits only for closeWait.
	migrationPause = 500 * time.Millisecond
)

// migrations lead from version 1 to each later one, in both databases. A new field of a
// record needs none, as it gets its column before they run. One that a filter tests needs
// an index. They may only add indexes, as a large file is in use before they have run.
var migrations = []string{
	"CREATE INDEX by_fleet_address ON calls (fleet_address, key, tags) WHERE fleet_address <> ''",
	"CREATE INDEX by_fleet_without_address ON calls (fleet, key, tags) WHERE fleet <> '' AND " + withoutAddress,
	"CREATE INDEX by_pool ON calls (pool, key, tags) WHERE pool <> ''",
}

// withoutAddress selects the records of releases that kept only a fleet's name.
const withoutAddress = "coalesce(fleet_address, '') = ''"

// A plan returns its next statements, or none once it is complete.
type plan func(session) (string, error)

// migrate brings a history of any earlier release up to date, or a new one. Several
// processes may do so at once.
func (db *database) migrate(ctx context.Context) error {
	err := db.complete(ctx, session.nextStep)
	db.indexed.Store(err == nil)
	return err
}

func (db *database) complete(ctx context.Context, next plan) error {
	ctx, cancel := context.WithTimeout(ctx, migrationTimeout)
	defer cancel()
	for {
		// Looking first leaves the lock to others when there is nothing to do.
		if done, err := db.hasCompleted(next); err != nil || done {
			return err
		}
		began := time.Now()
		if err := db.transactWithin(ctx, func(tx session) error { return tx.takeStep(next) }); err != nil {
			return err
		}
		time.Sleep(min(time.Since(began)/2, migrationPause))
	}
}

func (db *database) hasCompleted(next plan) (done bool, err error) {
	err = db.direct(func(s session) error {
		step, err := next(s)
		done = step == "" && err == nil
		return err
	})
	return done, err
}

// takeStep looks again under the lock, as another process may have been quicker.
func (s session) takeStep(next plan) error {
	if s.lock != "" {
		if _, err := s.exec(s.lock); err != nil {
			return err
		}
	}
	step, err := next(s)
	if step != "" {
		_, err = s.exec(step)
	}
	return err
}

// index completes the migration of a large file, once no other process has calls. An index
// locks the file for longer than a process that stops waits to write its last records.
func (w *writer) index() {
	db := w.db.Load()
	if db == nil || db.indexed.Load() || w.cannotIndex {
		return
	}
	others, err := db.reader(w.running).ownersBut(w.owner)
	if err != nil || len(others) > 0 {
		return
	}
	if err := db.migrate(w.running); err != nil && !w.engine.passes(err) && w.running.Err() == nil {
		w.cannotIndex = true
		w.options.Log.Warn("the history cannot be indexed, so searches by fleet or pool are slow; the next start or upgrade tries again", "error", err)
	}
}

// nextStep leads to the next version, once the tables and columns are there.
func (s session) nextStep() (string, error) {
	if step, err := s.nextQuickStep(); step != "" || err != nil {
		return step, err
	}
	switch version, err := first[int](s, "SELECT version FROM format"); {
	case err != nil, version > len(migrations):
		return "", err
	case version < 1:
		return "", fmt.Errorf("its table format has version %d: restore that table's row", version)
	default:
		return fmt.Sprintf("%s; UPDATE format SET version = %d", migrations[version-1], version+1), nil
	}
}

// nextQuickStep makes the tables, or else adds the missing columns. That is all that writing
// needs, and it reads no record.
func (s session) nextQuickStep() (string, error) {
	tables, err := collect(s, itself[string], s.tables)
	if err != nil {
		return "", err
	}
	// If another program has a table of calls, this step fails and leaves it alone.
	if !slices.Contains(tables, "calls") || !slices.Contains(tables, "owners") {
		return s.schema, nil
	}
	if _, err := s.checkBase(); err != nil {
		return "", err
	}
	if !slices.Contains(tables, "format") {
		return "CREATE TABLE format (version INTEGER); INSERT INTO format VALUES (1)", nil
	}
	columns, err := collect(s, itself[string], s.columns)
	if err != nil {
		return "", err
	}
	var additions []string
	for _, c := range cellsOf(new(history.Record)) {
		if !slices.Contains(columns, c.Name) {
			additions = append(additions, "ALTER TABLE calls ADD COLUMN "+c.definition())
		}
	}
	return strings.Join(additions, "; "), nil
}

// checkBase returns the format's base, which is 0 for a new file.
func (s session) checkBase() (int, error) {
	found, err := first[int](s, s.base)
	if found > base {
		err = fmt.Errorf("it has version %d, and this release knows only %d: upgrade Callgate, or begin a new history", found, base)
	}
	return found, err
}
