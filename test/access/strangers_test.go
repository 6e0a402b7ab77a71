package access_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// The bounds that docs/security.md states for what refused callers can make a process write.
const (
	recordsAtOnce, recordsPerSecond   = 100, 10
	warningsAtOnce, warningsPerSecond = 2 * 30, 2 * 1
)

// BenchmarkStrangers has strangers knock 500 times a second, each with a full TLS
// handshake, while a carrier calls 5 times a second. One iteration is one second:
//
//	go test ./test/access -run '^$' -bench Strangers -benchtime 60x
func BenchmarkStrangers(b *testing.B) {
	const knocksPerSecond, knocksPerCall, maxInFlight = 500, 100, 1000
	g := serve(b, "acme basic=acme:s3cret\ntwilio twilio-token=abc123", nil)
	strangers := []caller{{}, with(basic("acme:guess")), with("X-Twilio-Signature: guess"), {target: "/ws/" + strings.Repeat("x", 1000)}}
	carrier := with(basic("acme:s3cret"))
	idle := g.Metric("process_resident_memory_bytes")

	var knocks, calls int
	var refused, connected atomic.Int64
	var running sync.WaitGroup
	inFlight, peak, began := make(chan struct{}, maxInFlight), idle, time.Now()
	place := func(c caller, status int, count *atomic.Int64) {
		inFlight <- struct{}{}
		running.Go(func() {
			if g.status(c) == status {
				count.Add(1)
			}
			<-inFlight
		})
	}
	for b.Loop() {
		for range knocksPerSecond {
			time.Sleep(time.Until(began.Add(time.Duration(knocks) * time.Second / knocksPerSecond)))
			place(strangers[knocks%len(strangers)], http.StatusUnauthorized, &refused)
			knocks++
			if knocks%knocksPerCall == 0 {
				place(carrier, http.StatusSwitchingProtocols, &connected)
				calls++
			}
		}
		peak = max(peak, g.Metric("process_resident_memory_bytes"))
	}
	running.Wait()
	seconds := time.Since(began).Seconds()

	assert.EqualValues(b, calls, connected.Load(), "the carrier's calls that connected")
	assert.EqualValues(b, knocks, refused.Load(), "knocks that were refused")
	assert.EqualValues(b, knocks, g.Metric(`callgate_access_refusals_total{mode="enforce",reason="no_match"}`))
	assert.Equal(b, calls, g.behind[0].Counters().Accepted, "calls that reached the fleet")
	records, warnings := strings.Count(g.Log(), `"outcome":"denied"`), len(g.Logged("caller refused"))
	assert.LessOrEqual(b, float64(records), recordsAtOnce+recordsPerSecond*seconds)
	assert.LessOrEqual(b, float64(warnings), warningsAtOnce+warningsPerSecond*seconds)

	var stored int
	harness.Wait(b, "the history has each logged refusal", func() bool {
		stored = strings.Count(g.Run("history", "--outcome", "denied", "--csv", "--limit", "1000").Stdout, ",denied,")
		return stored >= min(records, 1000)
	})
	assert.LessOrEqual(b, stored, records)
	files, err := filepath.Glob(filepath.Join(g.Env["STATE_DIR"], "history.db*"))
	require.NoError(b, err)
	var historySize int64
	for _, file := range files {
		info, err := os.Stat(file)
		require.NoError(b, err)
		historySize += info.Size()
	}

	b.ReportMetric(float64(knocks)/seconds, "knocks/s")
	b.ReportMetric(float64(connected.Load()), "connected")
	b.ReportMetric(idle/(1<<20), "idle-MiB")
	b.ReportMetric(peak/(1<<20), "peak-MiB")
	b.ReportMetric(float64(records), "records")
	b.ReportMetric(float64(warnings), "warnings")
	b.ReportMetric(float64(len(g.Log()))/1024, "log-KiB")
	b.ReportMetric(float64(historySize)/1024, "history-KiB")
}
