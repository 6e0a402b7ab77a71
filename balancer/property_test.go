package balancer

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// world is a pool beside a model of it, built only from what its callers are told.
type world struct {
	pool    *Pool
	targets []Target
	fleets  []*Fleet
	health  []Health
	probing []bool
	claims  []*claim
	held    []*Slot
}

func (w *world) anyFleet(t *rapid.T) int { return rapid.IntRange(0, len(w.fleets)-1).Draw(t, "fleet") }

func (w *world) claim(t *rapid.T) {
	var tried []*Fleet
	if rapid.Bool().Draw(t, "retry") {
		tried = append(tried, w.fleets[w.anyFleet(t)])
	}
	w.claims = append(w.claims, startClaim(w.pool, tried...))
}

func (w *world) release(t *rapid.T) {
	if len(w.held) == 0 {
		t.Skip()
	}
	i := rapid.IntRange(0, len(w.held)-1).Draw(t, "slot")
	slot := w.held[i]
	w.held = slices.Delete(w.held, i, i+1)
	// A waiter may hang up just as the slot reaches it.
	if len(w.claims) > 0 && rapid.Bool().Draw(t, "racing") {
		defer w.claims[0].cancel()
	}
	[]func(){slot.Release, slot.ReleaseFull, slot.ReleaseFailed}[rapid.IntRange(0, 2).Draw(t, "how")]()
	slot.Release()
}

func (w *world) cancel(t *rapid.T) {
	if len(w.claims) == 0 {
		t.Skip()
	}
	w.claims[rapid.IntRange(0, len(w.claims)-1).Draw(t, "claim")].cancel()
}

func (w *world) report(t *rapid.T) {
	i := w.anyFleet(t)
	if w.probing[i] = !w.probing[i]; w.probing[i] {
		w.fleets[i].BeginProbe()
		return
	}
	found := rapid.SampledFrom([]Finding{passed(1), passed(3), passed(16), ejectedAsFull, {}}).Draw(t, "finding")
	w.health[i] = found.Health
	w.fleets[i].EndProbe(found)
}

func (w *world) drain(t *rapid.T) {
	w.targets[w.anyFleet(t)].State = rapid.SampledFrom([]State{Ready, Ready, Drain, Maint}).Draw(t, "state")
	w.pool.Configure(w.targets, nil)
}

func (w *world) wait(t *rapid.T) {
	time.Sleep(time.Duration(rapid.IntRange(1, 2000).Draw(t, "ms")) * time.Millisecond)
}

func (w *world) check(t *rapid.T) {
	w.claims = slices.DeleteFunc(w.claims, func(c *claim) bool {
		if c.waiting() {
			return false
		}
		if c.err == nil {
			i := slices.Index(w.fleets, c.slot.Fleet())
			require.NotContains(t, c.tried, c.slot.Fleet())
			require.Equal(t, Ready, w.targets[i].State)
			require.True(t, w.health[i].Up || w.health[i].Full, "a dead fleet got a call")
			c.slot.Connected()
			w.held = append(w.held, c.slot)
		}
		return true
	})
	require.Equal(t, len(w.claims), w.pool.Waiting())

	canWait := make([]bool, len(w.claims))
	for i, f := range w.fleets {
		calls := 0
		for _, slot := range w.held {
			if slot.Fleet() == f {
				calls++
			}
		}
		require.Equal(t, calls, f.Status().Calls, "a slot leaked")
		require.LessOrEqual(t, calls, w.targets[i].Cap, "the cap was passed")
		for j, c := range w.claims {
			if w.targets[i].State == Ready && !slices.Contains(c.tried, f) {
				require.False(t, w.health[i].Up && calls < w.targets[i].Cap, "a call waits beside a free slot")
				canWait[j] = canWait[j] || w.health[i].Up || w.health[i].Full
			}
		}
	}
	require.NotContains(t, canWait, false, "a call waits for nothing")
}

func TestPoolKeepsItsPromisesWhateverHappens(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			caps := rapid.SliceOfN(rapid.IntRange(1, 3), 1, 4).Draw(t, "caps")
			w := &world{
				targets: targets(caps...), probing: make([]bool, len(caps)),
				health: slices.Repeat([]Health{{Up: true}}, len(caps)),
			}
			w.pool, w.fleets = newPool(caps...)
			defer time.Sleep(time.Minute) // lets every waiter go, also after a failure
			for range 3 {
				t.Repeat(map[string]func(*rapid.T){
					"claim": w.claim, "claim again": w.claim, "release": w.release, "cancel": w.cancel,
					"report": w.report, "drain": w.drain, "wait": w.wait, "": w.check,
				})
			}
			time.Sleep(time.Minute)
			w.check(t)
			for _, slot := range w.held {
				slot.Release()
			}
			require.Zero(t, w.pool.Held())
		})
	})
}

func TestPoolsOnOneLedgerNeverPassACapTogether(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			const limit = 3
			pools := make([]*Pool, 3)
			for i := range pools {
				if pools[i], _ = newPool(limit, limit); i > 0 {
					pools[i].Share(pools[0].Guest())
					defer pools[i].Share(nil)
				}
			}
			var claims []*claim
			defer time.Sleep(time.Minute)
			t.Repeat(map[string]func(*rapid.T){
				"claim": func(t *rapid.T) {
					claims = append(claims, startClaim(pools[rapid.IntRange(0, 2).Draw(t, "pool")]))
				},
				"end": func(t *rapid.T) {
					if i := rapid.IntRange(0, 12).Draw(t, "call"); i < len(claims) {
						c := claims[i]
						c.cancel()
						if <-c.done; c.err == nil {
							c.slot.Release()
						}
						claims = slices.Delete(claims, i, i+1)
					}
				},
				"": func(t *rapid.T) {
					synctest.Wait()
					calls := map[string]int{}
					for _, c := range claims {
						if !c.waiting() && c.err == nil {
							calls[c.slot.Target().Name]++
						}
					}
					require.Equal(t, []int{calls["fleet1"], calls["fleet2"]}, loads(pools[0]))
					require.LessOrEqual(t, max(calls["fleet1"], calls["fleet2"]), limit)
				},
			})
		})
	})
}
