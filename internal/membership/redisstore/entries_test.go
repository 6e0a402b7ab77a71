package redisstore

import (
	"fmt"
	"log/slog"
	"maps"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/membership/statefile"
	"callgate/test/harness"
)

// latest is a roster that only keeps the later of each entry.
type latest statefile.Entries

func (l latest) Entries() statefile.Entries { return maps.Clone(statefile.Entries(l)) }
func (l latest) Changed() <-chan struct{}   { return nil }

func (l latest) Merge(theirs statefile.Entries) error {
	for key, entry := range theirs {
		if entry.Stamp > l[key].Stamp {
			l[key] = entry
		}
	}
	return nil
}

func TestSyncTradesSeveralPagesAndWritesThemBackAfterALoss(t *testing.T) {
	port := harness.SparePort(t)
	harness.StartProgram(t, nil, "redis-server", "--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--save", "").AwaitLog("Ready to accept")
	store, err := New("redis://"+harness.Loopback(port), "test", slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	link := openLink(store.server, store.note)
	defer link.close()
	require.Eventually(t, func() bool { return link.current.Load() != nil }, harness.Patience, time.Millisecond)
	sync := func(e *entries) { require.NoError(t, e.sync(t.Context(), false)) }

	ours, theirs, now := latest{}, latest{}, time.Now().UnixMicro()
	for i := range 2*pageSize + 1 {
		ours[fmt.Sprint("cap/", i)] = statefile.Entry{Stamp: now, Cap: 1}
	}
	theirs["cap/0"] = statefile.Entry{Stamp: now + 1, Cap: 2}
	us, them := newEntries(store, link, "us", ours), newEntries(store, link, "them", theirs)
	sync(us)
	sync(them)
	sync(us)
	assert.Equal(t, ours, theirs)
	assert.Equal(t, 2, ours["cap/0"].Cap)

	require.NoError(t, link.current.Load().other.FlushAll(t.Context()).Err())
	sync(us) // notices
	sync(us)
	newcomer := latest{}
	sync(newEntries(store, link, "new", newcomer))
	assert.Equal(t, ours, newcomer)
}
