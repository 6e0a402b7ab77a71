package logging

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOutputIsJSONUnlessTextIsAskedFor(t *testing.T) {
	t.Parallel()
	for format, want := range map[string]string{"": `"msg":"ended","took":"1.5s"}`, "text": "msg=ended took=1.5s"} {
		var out bytes.Buffer
		log := New(&out, slog.LevelInfo, format)
		log.Logger.Debug("hidden")
		log.Calls.Info("ended", "took", 1500*time.Millisecond)
		log.Close()
		assert.Contains(t, out.String(), want)
		assert.NotContains(t, out.String(), "hidden")
	}
}

func TestStalledReaderCostsLinesThatAreCountedAndReported(t *testing.T) {
	t.Parallel()
	const total = 3000
	r, w := io.Pipe()
	log := New(w, slog.LevelInfo, "json")
	defer log.Close()
	defer r.Close()
	for range total {
		log.Calls.Info(strings.Repeat("x", 5000))
	}
	require.NotZero(t, log.Dropped())

	var written, reported uint64
	for lines := json.NewDecoder(r); written+reported < total; {
		var record struct{ Lines uint64 }
		require.NoError(t, lines.Decode(&record))
		reported += record.Lines
		if record.Lines == 0 {
			written++
		}
	}
	assert.Equal(t, log.Dropped(), reported)
	assert.EqualValues(t, total, written+reported)
}

func TestCloseGivesUpOnAStalledReader(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		log := New(w, slog.LevelInfo, "json")
		log.Logger.Info("never read")
		start := time.Now()
		log.Close()
		assert.Equal(t, closeWait, time.Since(start))

		require.NoError(t, r.Close())
		synctest.Wait()
		assert.EqualValues(t, 1, log.Dropped())
	})
}

func TestEventsAreTheLastHundredWhateverTheLevel(t *testing.T) {
	t.Parallel()
	log := New(io.Discard, slog.LevelError, "json")
	defer log.Close()
	for i := range 150 {
		log.Logger.With("fleet", "a").Info(fmt.Sprint(i), "reason", "\x1b[2J")
		log.Logger.Debug("detail")
		log.Calls.Info("call")
	}
	events := log.Events()
	require.Len(t, events, 100)
	assert.Equal(t, "50", events[0].Message)
	assert.Equal(t, "149", events[99].Message)
	assert.Equal(t, `fleet=a reason=\x1b[2J`, events[99].Detail)
}
