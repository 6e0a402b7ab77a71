package released_test

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// record is a call as the API gives it.
type record map[string]any

// records follows the cursor through all that a query selects.
func records(p *harness.Process, query string) (all []record) {
	p.T.Helper()
	for cursor := ""; ; {
		var page struct {
			Calls []record
			Next  *string
		}
		require.NoError(p.T, json.Unmarshal([]byte(must(p, "GET", "/api/v1/history?"+query+cursor, "")), &page))
		if all = append(all, page.Calls...); page.Next == nil {
			return all
		}
		cursor = "&cursor=" + *page.Next
	}
}

func awaitRecords(p *harness.Process, n int) (all []record) {
	p.T.Helper()
	harness.Wait(p.T, fmt.Sprintf("the history has %d records", n), func() bool { all = records(p, ""); return len(all) >= n })
	require.Len(p.T, all, n)
	return all
}

// assertHolds fails unless got has all that want has. An object may have gained members.
func assertHolds(t *testing.T, path string, want, got any) {
	t.Helper()
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		for name, member := range want {
			assert.Contains(t, object, name, path)
			assertHolds(t, path+"."+name, member, object[name])
		}
	case []any:
		items, _ := got.([]any)
		require.Len(t, items, len(want), path)
		for i := range want {
			assertHolds(t, fmt.Sprintf("%s[%d]", path, i), want[i], items[i])
		}
	default:
		assert.Equal(t, want, got, path)
	}
}

// answers returns what the history says to each kind of filter.
func answers(p *harness.Process) map[string]any {
	p.T.Helper()
	all := map[string]any{}
	for _, query := range []string{
		"", "carrier_call_id=CA1", "fleet=fleet1", "bot=sales", "outcome=connected", "ended_by=fleet", "failed=true",
		"fleet=fleet1&bot=support&failed=true", "limit=1",
	} {
		var page map[string]any
		require.NoError(p.T, json.Unmarshal([]byte(must(p, "GET", "/api/v1/history?"+query, "")), &page))
		require.NotEmpty(p.T, page["calls"], query)
		all[query] = page
	}
	return all
}

func TestItsHistoryOpensWholeAndStillSuitsItAfterADowngrade(t *testing.T) {
	against(t, sinceSecondRelease, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		bots := lab.Bots()
		old := serve(lab, r.binary(t), harness.Env{"FLEETS": bots.URL, "HEDGE_AFTER": "0"})
		converse := func(p *harness.Process, id string) {
			call := bots.Connect(p, "/ws/sales", id)
			call.BotSpeaks()
			call.Goodbye(call.Carrier, 1000, "до свидания")
		}
		converse(old, "CA1")
		dropped := bots.Connect(old, "/ws/support", "CA2")
		dropped.Goodbye(dropped.Bot, 1011, "no key")
		_, err := lab.Dial("wss://" + old.HTTPS + "/no/route")
		require.Error(t, err)
		awaitRecords(old, 3)
		want := answers(old)
		stop(old)

		current := serve(lab, harness.Binary(t), old.Env)
		assertHolds(t, "", want, answers(current))
		assert.Contains(t, current.Run("why", "CA2").Stdout, "1011")
		converse(current, "CA3")
		awaitRecords(current, 4)
		written := answers(current)
		stop(current)

		downgraded := serve(lab, r.binary(t), old.Env)
		assertHolds(t, "", answers(downgraded), written)
		converse(downgraded, "CA4")
		assert.Equal(t, "CA4", awaitRecords(downgraded, 5)[0]["carrier_call_id"])
		stop(downgraded)
		assert.Len(t, records(serve(lab, harness.Binary(t), old.Env), "fleet=fleet1"), 4)
	})
}

func TestAnUpgradeFromItUnderLoadLosesNoRecordAndCutsNoCall(t *testing.T) {
	against(t, sinceSecondRelease, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		fleet := lab.Fleet(fleetsim.Options{})
		p := serve(lab, lab.Install(r.binary(t)), harness.Env{"FLEETS": fleet.URL(), "QUEUE_TIMEOUT": "30s", "CONNECT_TIMEOUT": "30s", "SETUP_TIMEOUT": "60s"})

		var (
			placed  atomic.Int64
			callers sync.WaitGroup
		)
		load, stopLoad := context.WithCancel(t.Context())
		defer callers.Wait()
		defer stopLoad()
		for range 4 {
			callers.Go(func() {
				for load.Err() == nil {
					call, err := lab.Dial(fmt.Sprintf("wss://%s/ws/%d", p.HTTPS, placed.Add(1)))
					if !assert.NoError(t, err) {
						return
					}
					time.Sleep(50 * time.Millisecond)
					assert.NoError(t, call.Hangup().Cut)
				}
			})
		}
		awaitMoreCalls := func() {
			goal := placed.Load() + 20
			harness.Wait(t, "more calls are placed", func() bool { return placed.Load() > goal })
		}

		// The old process writes two of these after the file has been migrated, and is killed with the third.
		long := p.Calls(3)
		awaitMoreCalls()
		upgrade(p)
		for _, call := range long[:2] {
			awaitMoreCalls()
			harness.HangUpWhole(t, call)
		}
		stopLoad()
		callers.Wait()
		awaitRecords(p, int(placed.Load())+2)
		assert.Empty(t, p.Logged("the history file is damaged"))
		p.Kill()

		ids, endedBy := map[any]bool{}, map[any]int{}
		for _, call := range awaitRecords(lab.Serve(p.Env), int(placed.Load())+3) {
			ids[call["id"]] = true
			endedBy[call["ended_by"]]++
		}
		assert.Equal(t, map[any]int{"carrier": len(ids) - 1, "ingress": 1}, endedBy)
	})
}
