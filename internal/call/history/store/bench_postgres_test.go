package store

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
	"callgate/test/testenv/pgserver"
)

const week = 7 * 24 * time.Hour

// BenchmarkPostgreSQL prints a table, and is meant for -benchtime 1x -v.
func BenchmarkPostgreSQL(b *testing.B) {
	pgserver.Require(b)
	// With these, a table that is filled in one transaction is not also written to the log.
	server, err := pgserver.New(0, "wal_level = minimal\nmax_wal_senders = 0")
	require.NoError(b, err)
	defer server.Close()
	epoch, apart := time.Now().Add(-week), week/time.Duration(*records)
	s := open(b, Options{URL: server.URL(), Keep: 2 * week})
	s.fill(epoch, 0, 1)
	s.close()
	db, err := (&postgres{url: server.URL()}).connect()
	require.NoError(b, err)
	defer db.close()
	multiply(b, db, apart)
	size, err := first[string](db.reader(b.Context()), "SELECT pg_size_pretty(pg_total_relation_size('calls'))")
	require.NoError(b, err)
	b.Logf("%d records take %s", *records, size)

	s = open(b, Options{URL: server.URL(), Keep: 2 * week})
	askAll(b, s, func() history.Record {
		page, err := s.Find(b.Context(), history.Query{Until: epoch.Add(apart + rand.N(week)), Limit: 1})
		require.NoError(b, err)
		return page.Calls[0]
	})
	s.close()

	s = open(b, Options{URL: server.URL(), Keep: week / 2})
	defer s.close()
	const rate, length = 500, 30 * time.Second
	began, behind := time.Now(), carry(s, rate, length)
	s.drain()
	took := time.Since(began)
	written, err := first[int](db.reader(b.Context()), "SELECT count(*) FROM calls WHERE key >= $1", began.UnixNano())
	require.NoError(b, err)
	oldest, err := first[int64](db.reader(b.Context()), "SELECT min(key) FROM calls")
	require.NoError(b, err)
	b.Logf("%d calls written in %v, at most %d of them waiting, while %d were pruned",
		written, took.Round(100*time.Millisecond), behind, time.Unix(0, oldest).Sub(epoch)/apart)
	require.Equal(b, rate*int(length.Seconds()), written)
}

// multiply has the server replace the one record with many like it, at the lowest priority:
// 100 fleets in 4 pools, 20 bots with a carrier each, and one call in 50 failed.
func multiply(b *testing.B, db *database, apart time.Duration) {
	varied := map[string]string{
		"key": fmt.Sprintf("key + n * %d", apart), "failed": "(h % 50 = 7)::int", "close_code": "CASE h % 50 WHEN 7 THEN 1006 ELSE 1000 END",
		"id": "to_hex(h)", "carrier_call_id": "'CA' || to_hex(h # 81985529216486895) || id",
		"fleet": "'fleet' || h / 50 % 100", "fleet_address": "'fleet' || h / 50 % 100 || '.test:443'", "pool": "'pool' || h / 50 % 4",
		"bot": "'bot' || h / 5000 % 20", "carrier": "CASE h / 5000 % 2 WHEN 0 THEN 'twilio' ELSE 'exotel' END",
		"ended_by": "CASE h / 100000 % 5 WHEN 0 THEN 'fleet' ELSE 'carrier' END",
	}
	columns := strings.Split("key, failed, stranger, tags, "+strings.ReplaceAll(columnList(cellsOf(new(history.Record))), `"`, ""), ", ")
	values := make([]string, len(columns))
	for i, column := range columns {
		values[i] = cmp.Or(varied[column], column)
	}
	require.NoError(b, db.transactWithin(b.Context(), func(tx session) error {
		backend, err := first[int](tx, "SELECT pg_backend_pid()")
		require.NoError(b, err)
		require.NoError(b, syscall.Setpriority(syscall.PRIO_PROCESS, backend, 19))
		const ofIndexes = " FROM pg_indexes WHERE schemaname = current_schema() AND indexname LIKE 'by%'"
		drop, err := collect(tx, itself[string], "SELECT 'DROP INDEX ' || indexname"+ofIndexes)
		require.NoError(b, err)
		create, err := collect(tx, itself[string], "SELECT indexdef"+ofIndexes)
		require.NoError(b, err)
		fill := fmt.Sprintf(`
			SET LOCAL maintenance_work_mem = '1GB'; SET LOCAL max_parallel_maintenance_workers = 0; SET LOCAL jit = off;
			CREATE TEMP TABLE model AS SELECT * FROM calls; TRUNCATE calls;
			INSERT INTO calls (%s) SELECT %s FROM model, (
				SELECT n, abs(hashint8extended(n, 0)) AS h FROM (SELECT generate_series(0::bigint, %d) AS n) numbers OFFSET 0) hashed`,
			strings.Join(columns, ", "), strings.Join(values, ", "), *records-1)
		_, err = tx.exec(strings.Join(slices.Concat(drop, []string{fill}, create, []string{"ANALYZE calls"}), ";"))
		return err
	}))
}

// askAll asks each question 50 times, each time about another call.
func askAll(b *testing.B, s *rig, some func() history.Record) {
	type query = history.Query
	for _, question := range []struct {
		name  string
		query func(history.Record) query
	}{
		{"by id", func(r history.Record) query { return query{ID: r.ID} }},
		{"by the carrier's id", func(r history.Record) query { return query{CarrierCallID: r.CarrierCallID} }},
		{"until", func(r history.Record) query { return query{Until: r.Started.Add(1)} }},
		{"failed, until", func(r history.Record) query { return query{Failed: true, Until: r.Started.Add(time.Hour)} }},
		{"fleet, until", func(r history.Record) query {
			return query{Fleet: r.Fleet, FleetAddress: r.FleetAddress, Until: r.Started.Add(1)}
		}},
		{"pool, ended by, until", func(r history.Record) query { return query{Pool: r.Pool, EndedBy: r.EndedBy, Until: r.Started.Add(1)} }},
		{"failed, bot", func(r history.Record) query { return query{Failed: true, Bot: r.Bot} }},
		{"failed, fleet", func(r history.Record) query { return query{Failed: true, Fleet: r.Fleet, FleetAddress: r.FleetAddress} }},
		{"failed, bot, fleet", func(r history.Record) query {
			return query{Failed: true, Bot: r.Bot, Fleet: r.Fleet, FleetAddress: r.FleetAddress}
		}},
		{"an outcome that none has, fleet", func(r history.Record) query {
			return query{Outcome: "no_fleet", Fleet: r.Fleet, FleetAddress: r.FleetAddress}
		}},
	} {
		var times []time.Duration
		found, failures := 0, 0
		for range 50 {
			q := question.query(some())
			q.Limit = history.DefaultLimit
			began := time.Now()
			page, err := s.Find(b.Context(), q)
			if times, found = append(times, time.Since(began)), found+len(page.Calls); err != nil {
				failures++
			}
		}
		b.Logf("%s: %s; %d records a page, %d failures", question.name, spread(times), found/len(times), failures)
	}
	began := time.Now()
	_, err := s.Find(b.Context(), query{Bot: "bot0", Carrier: "exotel", Limit: history.DefaultLimit})
	b.Logf("two common filters that never match together: %v, error: %v", time.Since(began).Round(time.Millisecond), err)
}

// carry gives the store so many calls a second, each live for a second, and returns the
// most records that waited.
func carry(s *rig, rate int, length time.Duration) (behind int) {
	began, count := time.Now(), rate*int(length.Seconds())
	entries := make([]history.Entry, count)
	for n := range count + rate {
		time.Sleep(time.Until(began.Add(time.Duration(n) * time.Second / time.Duration(rate))))
		if n < count {
			entries[n] = s.Begin(liveCall(began, n))
		}
		if n >= rate {
			entries[n-rate].End(call(began, n-rate))
		}
		behind = max(behind, s.queued())
	}
	return behind
}
