package balancer

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	m.Run()
}

func targets(caps ...int) []Target {
	all := make([]Target, len(caps))
	for i, limit := range caps {
		all[i] = Target{Name: fmt.Sprint("fleet", i+1), URL: fmt.Sprint("https://host", i+1), Cap: limit, State: Ready}
	}
	return all
}

func newPool(caps ...int) (*Pool, []*Fleet) {
	p := &Pool{}
	return p, p.Configure(targets(caps...), nil)
}

func passed(available int) Finding {
	return Finding{Health: Health{Up: true, Counts: true}, Passed: true, Reported: true, Available: available}
}

var ejectedAsFull = Finding{Health: Health{Full: true, Counts: true}, Reported: true}

func probe(f *Fleet, found Finding) {
	f.BeginProbe()
	f.EndProbe(found)
}

// connect places n calls that must each find a slot at once.
func connect(t *testing.T, p *Pool, n int) []*Slot {
	t.Helper()
	slots := make([]*Slot, n)
	for i := range slots {
		var err error
		slots[i], err = p.Claim(t.Context(), nil, 0)
		require.NoError(t, err)
		slots[i].Connected()
	}
	return slots
}

func loads(p *Pool) []int {
	var calls []int
	for _, status := range p.Snapshot() {
		calls = append(calls, status.Calls)
	}
	return calls
}

type claim struct {
	tried  []*Fleet
	cancel context.CancelFunc
	done   chan struct{}
	slot   *Slot
	err    error
}

// startClaim returns once the claim has an answer or is waiting. It needs a bubble.
func startClaim(p *Pool, tried ...*Fleet) *claim {
	ctx, cancel := context.WithCancel(context.Background())
	c := &claim{tried: tried, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		defer cancel()
		c.slot, c.err = p.Claim(ctx, tried, 3*time.Second)
	}()
	synctest.Wait()
	return c
}

func (c *claim) waiting() bool {
	synctest.Wait()
	select {
	case <-c.done:
		return false
	default:
		return true
	}
}

func TestTiesGoRoundRobin(t *testing.T) {
	p, _ := newPool(16, 16, 16)
	var order []string
	for range 4 {
		slot := connect(t, p, 1)[0]
		order = append(order, slot.Target().Name)
		slot.Release()
		slot.Release()
	}
	assert.Equal(t, []string{"fleet1", "fleet2", "fleet3", "fleet1"}, order)
	assert.Zero(t, p.Held())
}

func TestNearlyFullFleetGetsOnlyWhatItHasRoomFor(t *testing.T) {
	p, fleets := newPool(16, 16)
	probe(fleets[0], passed(2))
	probe(fleets[1], passed(16))
	connect(t, p, 18)
	assert.Equal(t, []int{2, 16}, loads(p))
	connect(t, p, 1)
	assert.Equal(t, []int{3, 16}, loads(p), "belief ranks, and never refuses")
}

func TestFailedFleetRanksBetweenFreeAndFull(t *testing.T) {
	p, fleets := newPool(16, 16, 16)
	connect(t, p, 1)[0].ReleaseFailed()
	connect(t, p, 1)[0].ReleaseFull()
	probe(fleets[2], passed(2))
	connect(t, p, 3)
	assert.Equal(t, []int{1, 0, 2}, loads(p))
}

func TestEstimate(t *testing.T) {
	for name, test := range map[string]struct {
		during    func(t *testing.T, p *Pool, before []*Slot)
		available int
		free      int
	}{
		"calls that bypass us":                    {func(*testing.T, *Pool, []*Slot) {}, 3, 3},
		"a report that missed our new calls":      {func(t *testing.T, p *Pool, _ []*Slot) { connect(t, p, 5) }, 12, 7},
		"a report that saw our new calls":         {func(t *testing.T, p *Pool, _ []*Slot) { connect(t, p, 5) }, 7, 7},
		"a report that missed a call ending":      {func(_ *testing.T, _ *Pool, s []*Slot) { s[0].Release() }, 12, 13},
		"a report that saw a call ending":         {func(_ *testing.T, _ *Pool, s []*Slot) { s[0].Release() }, 13, 13},
		"a report that is older than a 429":       {func(t *testing.T, p *Pool, _ []*Slot) { connect(t, p, 1)[0].ReleaseFull() }, 12, 0},
		"more workers than were thought to be in": {func(*testing.T, *Pool, []*Slot) {}, 20, 20},
	} {
		t.Run(name, func(t *testing.T) {
			p, fleets := newPool(16)
			before := connect(t, p, 4)
			fleets[0].BeginProbe()
			test.during(t, p, before)
			fleets[0].EndProbe(passed(test.available))
			assert.Equal(t, test.free, fleets[0].Status().Free)
		})
	}
}

func TestAutoCapFollowsTheReport(t *testing.T) {
	_, fleets := newPool(AutoCap)
	assert.Equal(t, 16, fleets[0].Status().Cap)
	probe(fleets[0], Finding{Health: Health{Up: true}, Size: 24})
	assert.Equal(t, 24, fleets[0].Status().Cap)
}

func TestQueueIsFirstCome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := newPool(1)
		held := connect(t, p, 1)[0]
		gone, first, second := startClaim(p), startClaim(p), startClaim(p)
		gone.cancel()
		require.False(t, gone.waiting())
		held.Release()
		require.False(t, first.waiting())
		require.NoError(t, first.err)
		require.True(t, second.waiting())

		began := time.Now()
		<-second.done
		assert.ErrorIs(t, second.err, ErrFull)
		assert.Equal(t, 3*time.Second, time.Since(began))
	})
}

func TestNobodyWaitsForDeadOrDrainedFleets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(1, 1)
		connect(t, p, 2)
		waiter := startClaim(p)
		probe(fleets[0], Finding{})
		require.True(t, waiter.waiting())
		drained := targets(1, 1)
		drained[1].State = Drain
		p.Configure(drained, nil)
		require.False(t, waiter.waiting())
		assert.ErrorIs(t, waiter.err, ErrNoFleet)
		assert.False(t, p.Alive())
		assert.Equal(t, []int{1, 1}, loads(p), "live calls stay")
	})
}

func TestQueueHasALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := newPool(1)
		connect(t, p, 1)
		for range MaxWaiting {
			startClaim(p)
		}
		assert.ErrorIs(t, startClaim(p).err, ErrQueueFull)
		assert.Equal(t, 1024, p.Waiting())
		time.Sleep(time.Minute)
	})
}

func TestLastResortIsAFleetEjectedAsFullThatHasLostCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(16)
		held := connect(t, p, 2)
		probe(fleets[0], ejectedAsFull)
		held[0].Release()
		first := startClaim(p)
		time.Sleep(time.Second)
		second := startClaim(p)
		require.True(t, first.waiting())
		<-first.done
		<-second.done
		assert.NoError(t, first.err)
		assert.ErrorIs(t, second.err, ErrFull)
	})
}

func TestCallsStayWithARenumberedOrReturningFleet(t *testing.T) {
	p, fleets := newPool(2, 2)
	connect(t, p, 3)
	second := targets(2, 2)[1]
	second.Name = "fleet1"
	assert.Same(t, fleets[1], p.Configure([]Target{second}, nil)[0])
	assert.Equal(t, []int{1, 2}, loads(p))
	assert.True(t, p.Snapshot()[1].Removed)

	p.Configure(targets(2, 2), nil)
	assert.Equal(t, []int{2, 1}, loads(p))
}

func BenchmarkJudgedClaimAmong1250Fleets(b *testing.B) {
	for _, groups := range []int{1, 100} {
		b.Run(fmt.Sprint(groups, " groups"), func(b *testing.B) {
			all, ways := targets(slices.Repeat([]int{16}, 1250)...), make([]*Way, groups)
			for i := range all {
				all[i].Group = fmt.Sprint(i % groups)
				ways[i%groups] = &Way{Met: all[i].Group, Groups: []string{all[i].Group}}
			}
			p, calls := &Pool{}, 0
			p.Configure(all, nil)
			take := func() *Slot {
				calls++
				slot, err := p.Take(b.Context(), Want{Call: Call{Bot: "desk", Way: ways[calls%groups]}})
				if err != nil {
					b.Fatal(err)
				}
				return slot
			}
			for range 10_000 {
				take()
			}
			for b.Loop() {
				take().Release()
			}
		})
	}
}

func BenchmarkClaimAmong1250Fleets(b *testing.B) {
	caps := make([]int, 1250)
	for i := range caps {
		caps[i] = 16
	}
	p, _ := newPool(caps...)
	for range 10_000 {
		_, err := p.Claim(b.Context(), nil, 0)
		require.NoError(b, err)
	}
	for b.Loop() {
		slot, err := p.Claim(b.Context(), nil, 0)
		if err != nil {
			b.Fatal(err)
		}
		slot.Release()
	}
}

func BenchmarkProbeBesideAFullQueue(b *testing.B) {
	p, fleets := newPool(1)
	_, err := p.Claim(b.Context(), nil, 0)
	require.NoError(b, err)
	for range MaxWaiting {
		go func() { _, _ = p.Take(b.Context(), Want{Call: Call{Bot: "desk"}, MaxWait: time.Hour}) }()
	}
	require.Eventually(b, func() bool { return p.Waiting() == MaxWaiting }, time.Minute, time.Millisecond)
	for b.Loop() {
		probe(fleets[0], passed(15))
	}
}

func TestProbeThatFindsRoomServesTheQueueHoweverSoonItComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(16)
		probe(fleets[0], Finding{Health: Health{Full: true}, Reported: true})
		claim := startClaim(p)
		require.True(t, claim.waiting())
		probe(fleets[0], passed(1))
		assert.False(t, claim.waiting())
	})
}

func TestCallsWaitForAWorkerUntilTheBacklogOfAHedgeIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(16)
		probe(fleets[0], passed(1))
		carrying, err := p.Take(t.Context(), Want{Need: Hedge})
		require.NoError(t, err)
		for range 3 * hedgeShadow / time.Second {
			next := startClaim(p)
			require.True(t, next.waiting(), "it would get a 429")
			time.Sleep(time.Second)
			carrying.Release()
			require.False(t, next.waiting())
			carrying = next.slot
		}
		time.Sleep(hedgeShadow)
		assert.False(t, startClaim(p).waiting())
	})
}
