package registry_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/acme/autocert"

	"callgate/balancer"
	"callgate/internal/membership/statefile"
	"callgate/test/harness"
)

// layout returns each key with its fields or members, whose values change with time.
func layout(t *testing.T, client *redis.Client) map[string]string {
	ctx, keys := t.Context(), map[string]string{}
	for _, key := range client.Keys(ctx, "*").Val() {
		names := append(client.HKeys(ctx, key).Val(), client.ZRange(ctx, key, 0, -1).Val()...)
		keys[key] = strings.Join(slices.Sorted(slices.Values(names)), " ")
	}
	return keys
}

func TestEachKeyThatIsLostAloneIsRestored(t *testing.T) {
	onEachProduct(t, func(t *testing.T, store *redisServer) {
		ctx, client := t.Context(), store.client()
		entries := statefile.Entries{"state/f": {Stamp: time.Now().UnixMicro(), State: balancer.Drain}}
		m := join(t, store, "A", entries)
		require.NoError(t, m.Certificates(autocert.DirCache(t.TempDir())).Put(ctx, "example.com", []byte("pem")))
		statement := balancer.Statement{
			Holdings: []balancer.Holding{{Fleet: "f", ID: "f:443", Calls: 2}},
			Bookings: []balancer.Booking{{ID: "R", Fleet: "f", Expires: time.Now().Add(time.Hour)}},
		}
		var whole map[string]string
		harness.Wait(t, "every key is written", func() bool {
			m.state(statement)
			whole = layout(t, client)
			return len(whole) == 15
		})
		for key := range whole {
			require.NoError(t, client.Del(ctx, key).Err())
			began := time.Now()
			harness.Wait(t, key+" is restored", func() bool {
				m.state(statement)
				return maps.Equal(whole, layout(t, client))
			})
			t.Log(key, time.Since(began).Round(time.Millisecond))
		}

		newcomer := join(t, store, "B", nil)
		reply := newcomer.state(balancer.Statement{Holdings: []balancer.Holding{{Fleet: "f", ID: "f:443"}}})
		assert.Equal(t, map[string]int{"f": 2}, reply.Others)
		assert.Len(t, reply.Bookings, 1)
		harness.Wait(t, "a newcomer has the drain", func() bool { return maps.Equal(newcomer.roster.Entries(), entries) })
	})
}

func TestLostKeyIsRestoredEvenIfANewWriteHasBegunItAgain(t *testing.T) {
	t.Parallel()
	store, ctx := startRedis(t), t.Context()
	client, m := store.client(), join(t, store, "A", nil)
	statement := holding(0)
	book := func(id string) {
		statement.Bookings = append(statement.Bookings, balancer.Booking{
			ID: id, Fleet: "f", Expires: time.Now().Add(time.Duration(len(statement.Bookings)+1) * time.Hour),
		})
		m.state(statement)
	}
	book("first")
	keys := []string{"p:v1:bookings", "p:v1:bookings:log", "p:v1:bookings:expiries", "p:v1:reserved:f"}
	for _, lost := range keys {
		require.NoError(t, client.Del(ctx, lost).Err())
		book(lost)
		harness.Wait(t, lost+" is whole", func() bool {
			m.state(statement)
			now := layout(t, client)
			return !slices.ContainsFunc(keys, func(key string) bool { return len(strings.Fields(now[key])) != len(statement.Bookings) })
		})
	}
}

func TestCallsStayCountedWhenTheirKeyIsLost(t *testing.T) {
	t.Parallel()
	lab, store := harness.NewLab(t), startRedis(t)
	_, fleets := lab.Fleets(1)
	env, client := harness.Env{"FLEETS": fleets}, store.client()
	serveShared(lab, 1, store.url(), env)[0].Calls(2)
	keys := client.Keys(t.Context(), "callgate:v1:calls:*").Val()
	require.NoError(t, client.Del(t.Context(), keys...).Err())
	serveShared(lab, 1, store.url(), env).awaitCalls(2)
}
