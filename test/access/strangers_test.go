package access_test

import (
	"fmt"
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

// BenchmarkStrangers has strangers knock 500 times a second for 30 s, each with a full
// TLS handshake, while a carrier calls 5 times a second. The strangers are processes of
// their own, so that they do not starve this one's carrier and fleet.
func BenchmarkStrangers(b *testing.B) {
	for b.Loop() {
		knock(b, 30*time.Second)
	}
}

func knock(b *testing.B, length time.Duration) {
	const knocksPerSecond, callsPerSecond = 500, 5
	g := serve(b, "acme basic=acme:s3cret\ntwilio twilio-token=abc123", nil)
	strangers := [][]string{
		{g.URL()}, {g.URL(), "--basic", "acme:guess"}, {g.URL(), "--twilio-token", "guess"}, {g.URL() + strings.Repeat("x", 1000)},
	}
	idle := g.Metric("process_resident_memory_bytes")
	knocks, calls := knocksPerSecond*int(length.Seconds()), callsPerSecond*int(length.Seconds())

	var running sync.WaitGroup
	peak, began := idle, time.Now()
	for _, args := range strangers {
		running.Go(func() {
			g.Run(append([]string{
				"loadtest", "--insecure", "--timeout", harness.Patience.String(),
				"--rate", fmt.Sprint(knocksPerSecond / len(strangers)), "--calls", fmt.Sprint(knocks / len(strangers)),
			}, args...)...)
		})
	}
	var connected atomic.Int64
	for i := range calls {
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / callsPerSecond)))
		running.Go(func() {
			if call, err := g.dial(with(basic("acme:s3cret"))); assert.NoError(b, err, "the carrier's call") {
				connected.Add(1)
				call.Hangup()
			}
		})
		if i%callsPerSecond == 0 {
			peak = max(peak, g.Metric("process_resident_memory_bytes"))
		}
	}
	running.Wait()
	seconds := time.Since(began).Seconds()

	assert.EqualValues(b, knocks, g.Metric(`callgate_access_refusals_total{mode="enforce",reason="no_match"}`), "knocks that were refused")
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
