package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"slices"
	"time"

	"callgate/internal/call/history"
)

// Imported counts what became of a file's records.
type Imported struct {
	Added   int64 `json:"added"`
	Present int64 `json:"already_present"`
	Expired int64 `json:"too_old"` // and so left out
}

// Import copies the records of the history.db at path, of any release, into the PostgreSQL
// at url. It leaves out those that ended more than keep ago, and does not change the file.
func Import(ctx context.Context, path, url string, keep time.Duration) (Imported, error) {
	source, err := openToRead(ctx, path)
	if err != nil {
		return Imported{}, fmt.Errorf("%s cannot be read as a history: %w", path, err)
	}
	defer source.close()
	target, err := (&postgres{url: url}).connect()
	if err != nil {
		return Imported{}, inWords(err)
	}
	defer target.close()

	c := copying{target: target, cutoff: time.Now().Add(-keep)}
	if err = c.copyEnded(source.reader(ctx)); err == nil {
		err = c.copyKilled(source.reader(ctx), &file{path: path})
	}
	if err != nil {
		err = fmt.Errorf("the import stopped after %d new records, and can be repeated: %w", c.Added, inWords(err))
	}
	return c.Imported, err
}

func openToRead(ctx context.Context, path string) (*database, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, errors.Unwrap(err) // the caller names the file
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a file")
	}
	options := url.Values{"mode": {"ro"}}
	if _, err := os.Stat(path + "-wal"); errors.Is(err, fs.ErrNotExist) {
		options.Set("immutable", "1") // nobody is writing it, and SQLite would create its log
	}
	reads, err := openPool(path, 1, options)
	if err != nil {
		return nil, err
	}
	db := &database{dialect: sqliteDialect, reads: reads}
	found, err := db.reader(ctx).checkBase()
	if err == nil && found == 0 {
		err = errors.New("it has no table of calls: a copy must be made with sqlite3's .backup")
	}
	if err != nil {
		db.close()
		return nil, err
	}
	return db, nil
}

type copying struct {
	Imported
	target *database
	cutoff time.Time
}

func (c *copying) copyEnded(source session) error {
	columns, err := collect(source, itself[string], source.columns)
	if err != nil {
		return err
	}
	cellsInFile := func(r *history.Record) []cell {
		return slices.DeleteFunc(cellsOf(r), func(c cell) bool { return !slices.Contains(columns, c.Name) })
	}
	query := selectRows(cellsInFile(new(history.Record))) + " WHERE key > $1 ORDER BY key LIMIT $2"
	for after := int64(0); ; {
		rows, err := collect(source, func(r *row) []any { return r.targets(cellsInFile) }, query, after, c.target.rowsAtOnce)
		if err != nil || len(rows) == 0 {
			return err
		}
		after = rows[len(rows)-1].key
		if err := c.add(rows); err != nil {
			return err
		}
	}
}

// copyKilled adds the calls that were live when the file's last process died.
func (c *copying) copyKilled(source session, f *file) error {
	owners, err := source.ownersBut(-1)
	if err == nil {
		owners, err = f.dead(source, owners)
	}
	if err != nil {
		return err
	}
	for _, o := range owners {
		texts, err := collect(source, itself[[]byte], "SELECT record"+ofOwner, firstKeyOf(o.id))
		if err != nil {
			return err
		}
		for rows := range slices.Chunk(o.killedCalls(texts), c.target.rowsAtOnce) {
			if err := c.add(rows); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *copying) add(rows []row) error {
	all := len(rows)
	rows = slices.DeleteFunc(rows, func(r row) bool {
		return time.Unix(0, r.key).Add(time.Duration(r.DurationMS) * time.Millisecond).Before(c.cutoff)
	})
	var added int64
	err := c.target.transact(func(tx session) (err error) {
		added, err = tx.keep(rows)
		return err
	})
	if err == nil {
		c.Added, c.Present, c.Expired = c.Added+added, c.Present+int64(len(rows))-added, c.Expired+int64(all-len(rows))
	}
	return err
}
