package registry_test

import (
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/acme/autocert"

	"callgate/balancer"
	"callgate/internal/membership/redisstore"
	"callgate/internal/membership/statefile"
	"callgate/test/harness"
)

// notebook is a roster that only keeps entries.
type notebook struct {
	mu      sync.Mutex
	entries statefile.Entries
}

func (n *notebook) Changed() <-chan struct{} { return nil }

func (n *notebook) Entries() statefile.Entries {
	n.mu.Lock()
	defer n.mu.Unlock()
	return maps.Clone(n.entries)
}

func (n *notebook) Merge(theirs statefile.Entries) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for key, entry := range theirs {
		if entry.Stamp > n.entries[key].Stamp {
			n.entries[key] = entry
		}
	}
	return nil
}

// member is the store alone, for what a whole ingress cannot be made to show.
type member struct {
	t testing.TB
	*redisstore.Store
	*redisstore.Membership
	roster *notebook
}

func join(t testing.TB, r *redisServer, name string, entries statefile.Entries) member {
	t.Helper()
	store, err := redisstore.New(r.url(), "p", slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	roster := &notebook{entries: statefile.Entries{}}
	maps.Copy(roster.entries, entries)
	m := member{t, store, store.Join(name, roster), roster}
	t.Cleanup(m.Yield)
	return m
}

// state makes a statement until Redis takes it, as a pool does.
func (m member) state(statement balancer.Statement) (reply balancer.Reply) {
	m.t.Helper()
	harness.Wait(m.t, "Redis answers", func() bool {
		var err error
		reply, err = m.Ledger().Exchange(m.t.Context(), statement)
		return err == nil
	})
	return reply
}

func holding(calls int) balancer.Statement {
	return balancer.Statement{Holdings: []balancer.Holding{{Fleet: "f", Calls: calls}}}
}

// Ingresses of two releases run side by side during a roll-out. A change that
// fails this test needs a new version in the keys.
func TestVersion1KeyLayout(t *testing.T) {
	t.Parallel()
	r, ctx := startRedis(t), t.Context()
	client := r.client()
	m := join(t, r, "A", statefile.Entries{"state/f": {Stamp: 1790000000000001, State: balancer.Drain}})
	cache := m.Certificates(autocert.DirCache(t.TempDir()))
	harness.Wait(t, "the entry and the certificate are written", func() bool {
		require.NoError(t, cache.Put(ctx, "example.com", []byte("pem")))
		require.NoError(t, cache.Put(ctx, "abc+http-01", []byte("proof")))
		return client.Exists(ctx, "p:v1:entries", "p:v1:cert:example.com", "p:v1:cert:abc+http-01").Val() == 3
	})
	statement := holding(2)
	statement.Bookings = []balancer.Booking{{ID: "R", Fleet: "f", Expires: time.Now().Add(time.Hour)}}
	m.state(statement)

	types := map[string]string{}
	for _, key := range client.Keys(ctx, "*").Val() {
		types[key] = client.Type(ctx, key).Val()
	}
	assert.Equal(t, map[string]string{
		"p:v1:members": "zset", "p:v1:member:A": "hash", "p:v1:calls:A": "hash",
		"p:v1:bookings": "hash", "p:v1:bookings:expiries": "zset", "p:v1:bookings:log": "zset",
		"p:v1:bookings:serial": "string", "p:v1:reserved:f": "zset",
		"p:v1:entries": "hash", "p:v1:entries:stamps": "hash", "p:v1:entries:log": "zset",
		"p:v1:entries:serial": "string", "p:v1:visit:A": "string",
		"p:v1:cert:example.com": "string", "p:v1:cert:abc+http-01": "string",
	}, types)

	now := float64(client.Time(ctx).Val().UnixMilli())
	assert.InDelta(t, now+5000, client.ZScore(ctx, "p:v1:members", "A").Val(), 5000)
	assert.ElementsMatch(t, []string{"sequence", "revision"}, client.HKeys(ctx, "p:v1:member:A").Val())
	assert.Equal(t, map[string]string{"f": "2"}, client.HGetAll(ctx, "p:v1:calls:A").Val())
	expires := client.ZScore(ctx, "p:v1:reserved:f", "R").Val()
	assert.InDelta(t, now+3600_000, expires, 60_000)
	assert.Equal(t, expires, client.ZScore(ctx, "p:v1:bookings:expiries", "R").Val())
	assert.JSONEq(t, fmt.Sprintf(`{"fleet":"f","expires":%.0f,"ended":false}`, expires), client.HGet(ctx, "p:v1:bookings", "R").Val())
	assert.Equal(t, `{"stamp":1790000000000001,"state":"drain"}`, client.HGet(ctx, "p:v1:entries", "state/f").Val())
	assert.Equal(t, "1790000000000001", client.HGet(ctx, "p:v1:entries:stamps", "state/f").Val())
	assert.Equal(t, "pem", client.Get(ctx, "p:v1:cert:example.com").Val())
	assert.Negative(t, client.TTL(ctx, "p:v1:cert:example.com").Val())
	assert.Positive(t, client.TTL(ctx, "p:v1:cert:abc+http-01").Val())
}

func TestCallsAreWrittenWholeAfterRedisLosesWrites(t *testing.T) {
	t.Parallel()
	r, ctx := startRedis(t), t.Context()
	client, m := r.client(), join(t, r, "A", nil)
	m.state(holding(2))
	earlier := client.HGetAll(ctx, "p:v1:member:A").Val()
	m.state(holding(5))

	// As a replica that had fallen behind would have it.
	require.NoError(t, client.HSet(ctx, "p:v1:member:A", earlier).Err())
	require.NoError(t, client.HSet(ctx, "p:v1:calls:A", "f", 2, "gone", 1).Err())
	m.state(holding(5))
	assert.Equal(t, map[string]string{"f": "5"}, client.HGetAll(ctx, "p:v1:calls:A").Val())

	require.NoError(t, client.FlushAll(ctx).Err())
	m.state(holding(5))
	assert.Equal(t, map[string]string{"f": "5"}, client.HGetAll(ctx, "p:v1:calls:A").Val())
}

func TestDelayedWriteIsRejected(t *testing.T) {
	t.Parallel()
	r, ctx := startRedis(t), t.Context()
	client, m := r.client(), join(t, r, "A", nil)
	m.state(holding(2))
	sequence, err := client.HGet(ctx, "p:v1:member:A", "sequence").Int64()
	require.NoError(t, err)
	script, err := os.ReadFile(filepath.Join(harness.Root(), "internal/membership/redisstore/ledger.lua"))
	require.NoError(t, err)
	post := func(sequence int64) string {
		update := fmt.Sprintf(`{"member":"A","lease":10000,"sequence":"%d","calls":[{"fleet":"f","calls":9}],"cursor":"0"}`, sequence)
		require.NoError(t, client.Eval(ctx, string(script), nil, "p:v1:", update).Err())
		return client.HGet(ctx, "p:v1:calls:A", "f").Val()
	}

	assert.Equal(t, "2", post(sequence-1))
	assert.Equal(t, "9", post(sequence+1e12), "a predecessor whose clock was ahead")
	m.state(holding(3))
	assert.Equal(t, "3", client.HGet(ctx, "p:v1:calls:A", "f").Val())
}

func TestEndedBookingStaysEnded(t *testing.T) {
	t.Parallel()
	r := startRedis(t)
	a := join(t, r, "A", nil)
	booking := balancer.Booking{ID: "R", Fleet: "f", Expires: time.Now().Add(time.Hour)}
	open := balancer.Statement{Bookings: []balancer.Booking{booking}}
	booking.Ended = true
	ended := balancer.Statement{Bookings: []balancer.Booking{booking}}
	a.state(open)
	harness.Wait(t, "the end is written", func() bool { return a.state(ended).Bookings[0].Ended })

	b := join(t, r, "B", nil)
	assert.True(t, b.state(open).Bookings[0].Ended)

	// An empty Redis hears first from one that has missed the end.
	require.NoError(t, r.client().FlushAll(t.Context()).Err())
	assert.False(t, b.state(open).Bookings[0].Ended)
	harness.Wait(t, "it is ended again", func() bool {
		a.state(ended)
		return b.state(open).Bookings[0].Ended
	})
}

func TestManyEntriesOutliveAFlushAndErasedOnesAreForgotten(t *testing.T) {
	t.Parallel()
	r, ctx := startRedis(t), t.Context()
	client, entries := r.client(), statefile.Entries{}
	for i := range 700 {
		entries[fmt.Sprint("cap/f", i)] = statefile.Entry{Stamp: time.Now().UnixMicro(), Cap: i + 1}
	}
	old := time.Now().Add(-statefile.Retention - time.Hour).UnixMicro()
	require.NoError(t, client.HSet(ctx, "p:v1:entries", "fleet/old", fmt.Sprintf(`{"stamp":%d}`, old)).Err())
	require.NoError(t, client.HSet(ctx, "p:v1:entries:stamps", "fleet/old", old).Err())
	require.NoError(t, client.ZAdd(ctx, "p:v1:entries:log", redis.Z{Score: 1, Member: "fleet/old"}).Err())
	require.NoError(t, client.Set(ctx, "p:v1:entries:serial", 1, 0).Err())

	join(t, r, "A", entries)
	harness.Wait(t, "the erased entry is forgotten", func() bool {
		return client.HLen(ctx, "p:v1:entries").Val() == 700 && !client.HExists(ctx, "p:v1:entries", "fleet/old").Val()
	})
	require.NoError(t, client.FlushAll(ctx).Err())
	b := join(t, r, "B", nil)
	harness.Wait(t, "a newcomer has every entry", func() bool { return maps.Equal(b.roster.Entries(), entries) })
}
