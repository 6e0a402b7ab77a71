package balancer

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var groupNames = []string{"", "support", "next", "cloud"}

// wanted is a claim, and what it asked for.
type wanted struct {
	*claim
	Want
}

func startWanted(p *Pool, w Want) wanted {
	ctx, cancel := context.WithCancel(context.Background())
	c := &claim{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.slot, c.err = p.Take(ctx, w)
	}()
	synctest.Wait()
	return wanted{c, w}
}

// groupedWorld is a pool whose fleets move between groups, while calls take ever new ways.
type groupedWorld struct {
	pool    *Pool
	targets []Target
	fleets  []*Fleet
	waiting []wanted
	held    []wanted
}

// anyWay stands for any canary's share and any chain of overflows.
func anyWay(t *rapid.T) *Way {
	groups := rapid.SliceOfNDistinct(rapid.SampledFrom(groupNames), 1, 3, rapid.ID[string]).Draw(t, "groups")
	return &Way{Met: rapid.SampledFrom(groups).Draw(t, "met"), Groups: groups}
}

func (w *groupedWorld) call(t *rapid.T) {
	want := Want{Call: Call{Bot: "desk", Way: anyWay(t)}, MaxWait: 3 * time.Second}
	w.waiting = append(w.waiting, startWanted(w.pool, want))
}

func (w *groupedWorld) anyHeld(t *rapid.T) int {
	if len(w.held) == 0 {
		t.Skip()
	}
	return rapid.IntRange(0, len(w.held)-1).Draw(t, "call")
}

func (w *groupedWorld) hedgeOrRescue(t *rapid.T) {
	first := w.held[w.anyHeld(t)]
	want := first.Want
	want.Need, want.Tried = rapid.SampledFrom([]Need{Hedge, AnySlot}).Draw(t, "need"), []*Fleet{first.slot.Fleet()}
	w.waiting = append(w.waiting, startWanted(w.pool, want))
}

func (w *groupedWorld) pick(t *rapid.T) {
	want := Want{Call: Call{Way: anyWay(t)}}
	before := w.pool.Snapshot()
	picked, err := w.pool.ReserveIn(context.Background(), want.Call.Way, time.Second)
	if err != nil {
		require.Negative(t, w.firstWithRoom(before, want), "a pick was refused beside a free worker")
		return
	}
	w.checkPlace(t, before, want, picked.Fleet())
}

func (w *groupedWorld) judge(t *rapid.T) {
	c := w.held[w.anyHeld(t)]
	c.slot.HedgeWon()
	for range rapid.IntRange(1, 3).Draw(t, "times") {
		c.slot.Judge(Call{Bot: "other", Way: c.Call.Way}, rapid.SampledFrom([]Verdict{Worked, Unreachable}).Draw(t, "verdict"), "")
	}
}

func (w *groupedWorld) end(t *rapid.T) {
	i := w.anyHeld(t)
	w.held[i].slot.Release()
	w.held = slices.Delete(w.held, i, i+1)
}

func (w *groupedWorld) move(t *rapid.T) {
	w.targets[rapid.IntRange(0, len(w.targets)-1).Draw(t, "fleet")].Group = rapid.SampledFrom(groupNames).Draw(t, "group")
	require.Equal(t, w.fleets, w.pool.Configure(w.targets, nil))
}

func (w *groupedWorld) wait(*rapid.T) {
	time.Sleep(1100 * time.Millisecond)
	for _, f := range w.fleets {
		probe(f, passed(f.Status().Cap-f.Status().Calls))
	}
}

// firstWithRoom returns the place in the way of the first group with a free worker on a working fleet, or -1.
func (w *groupedWorld) firstWithRoom(fleets []Status, want Want) int {
	return slices.IndexFunc(want.Call.Way.Groups, func(group string) bool {
		for i, f := range fleets {
			hasRoom := f.Free > 0 && f.Calls < f.Cap && f.Failing.IsZero()
			if f.Group == group && hasRoom && !slices.Contains(want.Tried, w.fleets[i]) {
				return true
			}
		}
		return false
	})
}

func (w *groupedWorld) checkPlace(t *rapid.T, fleets []Status, want Want, chosen *Fleet) {
	place := slices.Index(want.Call.Way.Groups, chosen.Status().Group)
	require.GreaterOrEqual(t, place, 0, "a call left its way")
	if first := w.firstWithRoom(fleets, want); first >= 0 {
		require.LessOrEqual(t, place, first, "an overflow took a call that a fleet before it had room for")
	}
}

func (w *groupedWorld) check(t *rapid.T) {
	synctest.Wait()
	fleets := w.pool.Snapshot()
	w.waiting = slices.DeleteFunc(w.waiting, func(c wanted) bool {
		if c.waiting() {
			if c.Need != Hedge { // which may be waiting for the budget
				require.Negative(t, w.firstWithRoom(fleets, c.Want), "a call waits beside a free worker")
			}
			return false
		}
		if c.err == nil {
			if c.slot.Target().Group == c.slot.Fleet().Status().Group && !c.slot.issuedAt.Before(time.Now()) {
				w.checkPlace(t, fleets, c.Want, c.slot.Fleet())
			}
			require.Contains(t, c.Call.Way.Groups, c.slot.Target().Group)
			c.slot.Connected()
			w.held = append(w.held, c)
		}
		return true
	})
	for _, f := range fleets {
		require.LessOrEqual(t, f.Calls, f.Cap)
	}
	require.Len(t, w.held, w.pool.Held())
}

func TestCallsKeepToTheirWayWhateverHappens(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			w := &groupedWorld{pool: &Pool{}, targets: targets(rapid.SliceOfN(rapid.IntRange(1, 3), 3, 6).Draw(t, "caps")...)}
			for i := range w.targets {
				w.targets[i].Group = groupNames[i%len(groupNames)]
			}
			w.fleets = w.pool.Configure(w.targets, nil)
			w.wait(t)
			defer time.Sleep(time.Minute) // lets every waiter go, also after a failure
			for range 3 {
				t.Repeat(map[string]func(*rapid.T){
					"call": w.call, "call again": w.call, "hedge or rescue": w.hedgeOrRescue, "pick": w.pick,
					"judge": w.judge, "end": w.end, "move": w.move, "wait": w.wait, "": w.check,
				})
			}
		})
	})
}

func TestFullGroupCannotFillTheQueueOfAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, p := targets(1, 1), &Pool{}
		all[1].Group = "support"
		p.Configure(all, nil)
		support := Want{Call: Call{Way: &Way{Met: "support", Groups: []string{"support"}}}, MaxWait: time.Second}
		for range 1 + MaxWaiting {
			startWanted(p, support)
		}
		assert.ErrorIs(t, startWanted(p, support).err, ErrQueueFull)
		first, second := startClaim(p), startClaim(p)
		require.True(t, second.waiting())
		first.slot.Release()
		require.False(t, second.waiting())
		assert.NoError(t, second.err)
		assert.Equal(t, map[string]int{"support": MaxWaiting}, p.WaitingByGroup())
		time.Sleep(time.Minute)
	})
}

func TestWaitingCallFollowsItsGroupToANewNameUnlessConfined(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, p := targets(1), &Pool{}
		all[0].Group = "old"
		p.Configure(all, nil)
		older, newer := &Way{Met: "old", Groups: []string{"old"}}, &Way{Met: "new", Groups: []string{"new"}}
		start := func(way *Way) wanted { return startWanted(p, Want{Call: Call{Way: way}, MaxWait: time.Minute}) }
		live, confined, free := start(older), start(older.Confined()), start(older)

		all[0].Group = "new"
		p.Regroup(all, nil, map[*Way]*Way{older: newer})
		require.False(t, confined.waiting())
		assert.ErrorIs(t, confined.err, ErrNoFleet)
		require.True(t, free.waiting())
		live.slot.Release()
		require.False(t, free.waiting())
		assert.NoError(t, free.err)
		assert.Zero(t, p.groups["old"].waiting)
		assert.Zero(t, p.groups["new"].waiting)
	})
}

func TestOutageEndsWhenItsGroupGainsAWorkingOverflow(t *testing.T) {
	all, p := targets(16, 16), &Pool{}
	all[1].Group = "cloud"
	fleets, alone := p.Configure(all, nil), &Way{Groups: []string{""}}
	judgeOn(t, fleets[0], Call{Way: alone}, Failed, Failed, Failed)
	require.Equal(t, []string{""}, p.Outages())
	p.Regroup(all, nil, map[*Way]*Way{alone: {Groups: []string{"", "cloud"}}})
	assert.Empty(t, p.Outages())
}
