package store

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
)

var records = flag.Int("records", 1_000_000, "how many records the benchmarks store")

// BenchmarkLargeHistory prints a table, and is meant for -benchtime 1x -v.
func BenchmarkLargeHistory(b *testing.B) {
	count, path, epoch := *records, newPath(b), time.Now().Add(-time.Hour)
	const written = 5000 // of each stage's records go through the store; the rest are loaded in bulk
	var s *rig
	for _, stage := range [][2]int{{0, count / 10}, {count / 10, count}} {
		if s != nil {
			s.close()
		}
		load(b, path, epoch, stage[0], stage[1]-written)
		s = open(b, Options{Path: path})
		cpu := cpuTime()
		s.fill(epoch, stage[1]-written, stage[1])
		cpu = (cpuTime() - cpu) / written
		s.all(history.Query{Bot: "sales", Carrier: "exotel"}) // which reads a whole index
		b.Logf("%d records: %v of CPU a record, %d MiB on disk, process of %.1f MiB", stage[1], cpu, sizeOnDisk(path)>>20, residentMiB(b))
	}
	require.Zero(b, s.dropped())

	some := func() *history.Record { return call(epoch, rand.IntN(count)) }
	for _, question := range []struct {
		name  string
		want  int
		query func() history.Query
	}{
		{"by id", 1, func() history.Query { return history.Query{ID: some().ID} }},
		{"by the carrier's id", 1, func() history.Query { return history.Query{CarrierCallID: some().CarrierCallID} }},
		{"no filter", 100, func() history.Query { return history.Query{} }},
		{"fleet, until", 100, func() history.Query { return history.Query{Fleet: "fleet1", Until: call(epoch, count/2).Started} }},
		{"failed, bot, fleet", 100, func() history.Query { return history.Query{Failed: true, Bot: "sales", Fleet: "fleet2"} }},
		{"an outcome that none has, fleet", 0, func() history.Query { return history.Query{Outcome: "no_fleet", Fleet: "fleet2"} }},
		{"two filters that each match half, and never both", 0, func() history.Query { return history.Query{Bot: "sales", Carrier: "exotel"} }},
	} {
		var times []time.Duration
		cpu := cpuTime()
		for range 50 {
			q, began := question.query(), time.Now()
			q.Limit = history.DefaultLimit
			page, err := s.Find(b.Context(), q)
			times = append(times, time.Since(began))
			require.NoError(b, err)
			require.Len(b, page.Calls, question.want, question.name)
		}
		b.Logf("%s: %s, %v of CPU", question.name, spread(times), ((cpuTime() - cpu) / 50).Round(10*time.Microsecond))
	}

	next := count
	write := func() time.Duration {
		began := time.Now()
		s.fill(epoch, next, next+1)
		next++
		return time.Since(began)
	}
	var idle, pruning []time.Duration
	for range 20 {
		idle = append(idle, write())
	}
	s.close()
	before, began := sizeOnDisk(path), time.Now()
	limit := before // which has to hold the write-ahead log and some spare room too
	s = open(b, Options{Path: path, MaxSize: limit})
	shrunk := func() bool {
		info, err := os.Stat(path)
		return err == nil && info.Size() <= s.limits.pages*pageSize && sizeOnDisk(path) <= limit
	}
	for !shrunk() {
		pruning = append(pruning, write())
	}
	b.Logf("from a call's end to its commit: %s; while the file shrinks by %d MiB in %v: %s",
		spread(idle), (before-sizeOnDisk(path))>>20, time.Since(began).Round(time.Second), spread(pruning))

	var largest int64
	for end := next + 4*written; next < end; next += 500 {
		s.fill(epoch, next, next+500)
		largest = max(largest, sizeOnDisk(path))
	}
	b.Logf("%d more, into the full file: at most %d bytes on disk, of a limit of %d", 4*written, largest, limit)
	require.LessOrEqual(b, largest, limit)
	require.Zero(b, s.dropped())
}

// load adds records as the store would, but in one transaction and with no log. A larger
// cache would be quicker still, and would count towards the size of the process.
func load(b *testing.B, path string, epoch time.Time, from, to int) {
	f, err := (&file{path: path, limits: limitsFor(1 << 30)}).connect()
	require.NoError(b, err)
	defer f.close()
	_, err = f.writes.Exec("PRAGMA journal_mode = off; PRAGMA synchronous = off")
	require.NoError(b, err)
	require.NoError(b, f.transact(func(tx session) (err error) {
		for n := from; n < to && err == nil; n++ {
			_, err = tx.keep([]row{rowOf(call(epoch, n), false)})
		}
		return err
	}))
	_, err = f.writes.Exec("PRAGMA journal_mode = wal; PRAGMA synchronous = full; PRAGMA user_version = 1") // which also flushes it all to the disk
	require.NoError(b, err)
}

func spread(times []time.Duration) string {
	slices.Sort(times)
	return fmt.Sprintf("median %v, worst %v", times[len(times)/2].Round(10*time.Microsecond), times[len(times)-1].Round(10*time.Microsecond))
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func residentMiB(b *testing.B) float64 {
	debug.FreeOSMemory()
	self, err := procfs.Self()
	require.NoError(b, err)
	stat, err := self.Stat()
	require.NoError(b, err)
	return float64(stat.ResidentMemory()) / (1 << 20)
}
