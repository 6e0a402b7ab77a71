package store

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	connectTimeout = 5 * time.Second
	// deadAfter is how long a process may give no sign of life. It leaves time to connect
	// again after a fault.
	deadAfter = 30 * time.Second
	// silentFactor times as long, its connection no longer counts as one: a pooler may be
	// keeping that open.
	silentFactor = 20

	// Our tables keep apart from any of the same names, unless the URL says where they go.
	// The server must notice a machine that has vanished, to end its session.
	sessionSQL = `
		SELECT set_config(name, 'callgate', false) FROM pg_settings WHERE name = 'search_path' AND source <> 'client';
		SET default_transaction_isolation = 'read committed';
		SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3; SET tcp_user_timeout = 30000`
)

//go:embed postgres.sql
var postgresSchema string

var postgresDialect = dialect{
	schema:  postgresSchema,
	tables:  "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()",
	columns: "SELECT attname FROM pg_attribute WHERE attrelid = 'calls'::regclass",
	base:    "SELECT base FROM format",
	// A change of a table waits for its readers, and every other process would wait behind it.
	lock:       "SELECT pg_advisory_xact_lock(hashtext('callgate history')); SET LOCAL lock_timeout = '3s'",
	rowsAtOnce: 128, patience: 10 * time.Second, plansQueries: true,
	fit: func(text string) string {
		return strings.ReplaceAll(strings.ToValidUTF8(text, "\ufffd"), "\x00", nulStandIn)
	},
}

// postgres is the [engine] of a history that several ingresses share.
type postgres struct {
	url       string
	owner     int64
	deadAfter time.Duration

	failed bool
	signs  map[int64]sign // of the other owners
}

func (p *postgres) connect() (*database, error) {
	p.failed, p.signs = false, nil
	db, err := p.open()
	if err != nil {
		return nil, err
	}
	if err := db.migrate(context.Background()); err != nil {
		db.close()
		return nil, err
	}
	return db, nil
}

// open makes no connection yet.
func (p *postgres) open() (*database, error) {
	config, err := pgx.ParseConfig(p.url)
	if err != nil {
		if parsing, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			parsing.ConnString = "the URL" // which pgx would show, and mask only where it knows how
		}
		return nil, err
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	config.RuntimeParams["application_name"] = sessionName(p.owner)
	// Statements vary with their number of rows, and the best plan with a filter's value.
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	setUp := stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sessionSQL)
		return err
	})
	db := &database{dialect: postgresDialect, writes: stdlib.OpenDB(*config, setUp), reads: stdlib.OpenDB(*config, setUp)}
	db.writes.SetMaxOpenConns(1)
	db.reads.SetMaxOpenConns(maxReaders)
	db.reads.SetConnMaxIdleTime(readerIdle)
	return db, nil
}

// outdated holds after any failure, as the server may have been replaced, or have lost its tables.
func (p *postgres) outdated() bool { return p.failed }

func (*postgres) disconnect(db *database) { db.close() }

func (p *postgres) mend(failure error) error {
	p.failed = true
	return inWords(failure)
}

// passes holds unless the server refuses the records themselves, which would block all later ones.
func (*postgres) passes(err error) bool {
	const badData, brokenConstraint, tooLarge = "22", "23", "54"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return !ok || !slices.ContainsFunc([]string{badData, brokenConstraint, tooLarge},
		func(class string) bool { return strings.HasPrefix(refusal.Code, class) })
}

// The server's size is its operator's to watch, and it vacuums by itself.

func (*postgres) makeRoom(session) error       { return nil }
func (*postgres) tidy(*database) (bool, error) { return false, nil }

// inWords puts a failure on one line, with the way out where there is one.
func inWords(err error) error {
	const noPrivilege, tableExists = "42501", "42P07"
	const noTLS = "server refused TLS connection"
	// pgx has a line for each try, and by default tries with TLS and then without.
	lines := slices.Compact(strings.Split(err.Error(), "\n"))
	last := lines[len(lines)-1]
	lines = slices.DeleteFunc(lines, func(line string) bool { return line != last && strings.HasSuffix(line, noTLS) })
	text := strings.Join(strings.Fields(strings.Join(lines, " ")), " ")
	switch refusal, refused := errors.AsType[*pgconn.PgError](err); {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("PostgreSQL did not answer in time: %s", text)
	case refused && (refusal.Code == noPrivilege || refusal.Code == tableExists):
		return fmt.Errorf("%s: let the user create a schema in the database, or name an empty one that it owns with ?search_path=NAME in the URL", text)
	default:
		return errors.New(text)
	}
}

// Check tries the PostgreSQL at url as a store would use it, and changes nothing.
func Check(ctx context.Context, url string) error {
	db, err := (&postgres{url: url}).open()
	if err != nil {
		return inWords(err)
	}
	defer db.close()
	ctx, cancel := context.WithTimeout(ctx, db.patience)
	defer cancel()
	undo := errors.New("it works")
	err = db.transactWithin(ctx, func(tx session) error {
		step, err := tx.nextStep()
		if step == tx.schema { // a later step could take long, and lock the table
			err = tx.takeStep(session.nextStep)
		}
		if err != nil {
			return err
		}
		if _, err := tx.exec("INSERT INTO calls (key) SELECT key FROM calls WHERE false; DELETE FROM calls WHERE false"); err != nil {
			return err
		}
		return undo
	})
	if errors.Is(err, undo) {
		return nil
	}
	return inWords(err)
}

// A process shows its [presence] in two ways: it has a session under its name, and while
// it has calls it changes its row in owners each second. A process that stands still keeps
// the first. Both are missing when the server has just come back, so each process counts
// only the time for which it has itself been connected and watching, by its own clock.
//
// One that is cut off from the server for longer looks dead, and no rule can tell it from
// one that is. When it is back, it saves its calls again and deletes their false records.

// sign is what was last noticed of another owner.
type sign struct {
	seen             int64
	wrote, connected time.Time
}

func sessionName(id int64) string { return fmt.Sprintf("callgate %08x", id) }

func (p *postgres) dead(s session, others []owner) (dead []owner, err error) {
	if len(others) == 0 {
		return nil, nil
	}
	sessions, err := collect(s, itself[string], "SELECT application_name FROM pg_stat_activity WHERE application_name LIKE 'callgate %'")
	if err != nil {
		return nil, err
	}
	now, signs := time.Now(), make(map[int64]sign, len(others))
	for _, o := range others {
		last, known := p.signs[o.id]
		if !known || last.seen != o.seen {
			last = sign{o.seen, now, now}
		} else if slices.Contains(sessions, sessionName(o.id)) {
			last.connected = now
		}
		signs[o.id] = last
		disconnected := now.Sub(last.connected) > p.deadAfter
		silent := now.Sub(last.wrote) > silentFactor*p.deadAfter
		if disconnected || silent {
			dead = append(dead, o)
		}
	}
	p.signs = signs
	return dead, nil
}

func (*postgres) appear() error { return nil }
func (*postgres) vanish()       {}
func (*postgres) forget(int64)  {}
