package balancer

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	goodBot  = Call{Bot: "good"}
	wrongBot = Call{Bot: "wrong"}
)

// judgedPool returns fleets that have reported 16 free workers, and on which goodBot is known to work.
func judgedPool(t *testing.T, n int) (*Pool, []*Fleet) {
	p, fleets := newPool([]int{16, 16, 16}[:n]...)
	for _, f := range fleets {
		probe(f, passed(16))
	}
	judgeOn(t, fleets[n-1], goodBot, Worked)
	return p, fleets
}

func slotOn(t *testing.T, f *Fleet) *Slot {
	t.Helper()
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	return f.pool.takeLocked(f)
}

// judgeOn makes a whole try on f for each verdict.
func judgeOn(t *testing.T, f *Fleet, call Call, verdicts ...Verdict) {
	t.Helper()
	for _, verdict := range verdicts {
		slot := slotOn(t, f)
		slot.Judge(call, verdict, "502 Bad Gateway")
		slot.Release()
	}
}

func spoil(t *testing.T, f *Fleet) {
	t.Helper()
	judgeOn(t, f, goodBot, Failed, Failed, Failed)
	require.True(t, failing(f))
}

func failing(f *Fleet) bool { return !f.Status().Failing.IsZero() }

func claimFor(t *testing.T, p *Pool, call Call) *Slot {
	t.Helper()
	slot, err := p.ClaimFor(t.Context(), call, nil, 0)
	require.NoError(t, err)
	return slot
}

func TestThreeInARowOrFiveOfTenMakeAFleetFailing(t *testing.T) {
	verdicts := map[rune]Verdict{'x': Failed, 'u': Unreachable, 'd': Dropped, 'f': RefusedAsFull, '.': Worked, '?': Inconclusive}
	for tries, want := range map[string]bool{
		"xx": false, "xxx": true, "udf": true, "x?x?x": true, "xx.xx": false, "xx.xx.x": true,
		"x..x.x.x.x": true, "x...x.x.x.x": false,
	} {
		_, fleets := judgedPool(t, 2)
		for _, try := range tries {
			judgeOn(t, fleets[0], goodBot, verdicts[try])
		}
		assert.Equal(t, want, failing(fleets[0]), tries)
	}
}

func Test429FromAFleetThatReportsNoFreeWorkerIsNoFailure(t *testing.T) {
	_, fleets := judgedPool(t, 2)
	probe(fleets[0], passed(0))
	judgeOn(t, fleets[0], goodBot, RefusedAsFull, RefusedAsFull, RefusedAsFull)
	assert.False(t, failing(fleets[0]))
}

func TestFailingFleetRanksLastButRefusesNoOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := judgedPool(t, 2)
		spoil(t, fleets[0])
		for range 8 {
			assert.Same(t, fleets[1], claimFor(t, p, goodBot).Fleet())
			pick, err := p.Reserve(t.Context(), nil, time.Minute)
			require.NoError(t, err)
			assert.Same(t, fleets[1], pick.Fleet())
		}
		assert.Same(t, fleets[0], claimFor(t, p, goodBot).Fleet())
		pick, err := p.Reserve(t.Context(), nil, time.Minute)
		require.NoError(t, err)
		assert.Same(t, fleets[0], pick.Fleet())
	})
}

func TestTrialsComeOneAtATimeAndEverMoreRarely(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := judgedPool(t, 2)
		var news []bool
		p.WatchFailing(func(s Status) { news = append(news, s.Failing.IsZero()) })
		spoil(t, fleets[0])
		try := func(verdict Verdict) *Fleet {
			slot := claimFor(t, p, goodBot)
			defer slot.Release()
			if slot.Fleet() == fleets[0] {
				second := claimFor(t, p, goodBot)
				assert.Same(t, fleets[1], second.Fleet(), "a second call during the trial")
				second.Release()
				slot.Judge(goodBot, verdict, "")
			}
			return slot.Fleet()
		}
		for _, seconds := range []int{2, 4, 8, 16, 32, 64, 128, 256, 300, 300} {
			wait := time.Duration(seconds) * time.Second
			assert.Equal(t, wait, time.Until(fleets[0].Status().Failing.NextTrial))
			time.Sleep(wait - time.Millisecond)
			assert.Same(t, fleets[1], try(Failed))
			time.Sleep(time.Millisecond)
			assert.Same(t, fleets[0], try(Inconclusive))
			assert.Same(t, fleets[0], try(Failed), "a trial that shows nothing is made again")
		}
		time.Sleep(maxTrialWait)
		assert.Same(t, fleets[0], try(Worked))
		assert.False(t, failing(fleets[0]))
		assert.Equal(t, []bool{false, true}, news)
	})
}

func TestWhatEndsTheFailingState(t *testing.T) {
	for name, c := range map[string]struct {
		event func(*Fleet)
		ends  bool
	}{
		"the operator":   {(*Fleet).ForgetFailures, true},
		"down and back":  {func(f *Fleet) { probe(f, Finding{}); probe(f, passed(16)) }, true},
		"down, not back": {func(f *Fleet) { probe(f, Finding{}) }, false},
		"full and back":  {func(f *Fleet) { probe(f, ejectedAsFull); probe(f, passed(16)) }, false},
		"a POST's 200":   {func(f *Fleet) { judgeOn(t, f, Call{Bot: "dialout", Post: true}, Worked) }, false},
		"a call":         {func(f *Fleet) { judgeOn(t, f, goodBot, Worked) }, true},
	} {
		_, fleets := judgedPool(t, 2)
		spoil(t, fleets[0])
		c.event(fleets[0])
		assert.Equal(t, !c.ends, failing(fleets[0]), name)
	}
}

func TestCallFromBeforeTheFailuresProvesNothing(t *testing.T) {
	_, fleets := judgedPool(t, 2)
	earlier := slotOn(t, fleets[0])
	spoil(t, fleets[0])
	earlier.Judge(goodBot, Worked, "")
	assert.True(t, failing(fleets[0]))
}

func TestPostIsATrialOnlyForAFleetThatFailedPosts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := judgedPool(t, 3)
		post := Call{Bot: "dialout", Post: true}
		judgeOn(t, fleets[2], post, Worked)
		spoil(t, fleets[0])
		judgeOn(t, fleets[1], post, Failed, Failed, Failed)
		time.Sleep(firstTrialAfter)
		trial, err := p.ReserveFor(t.Context(), post, nil, time.Minute)
		require.NoError(t, err)
		assert.Same(t, fleets[1], trial.Fleet())
		trial.Judge(post, Worked, "")
		assert.False(t, failing(fleets[1]))
	})
}

func TestWrongBotNeverMarksAFleet(t *testing.T) {
	for _, verdict := range []Verdict{Failed, Dropped} {
		for _, atOnce := range []int{1, 40} {
			p, fleets := judgedPool(t, 3)
			p.WatchFailing(func(s Status) { t.Errorf("%s was marked, with %d calls at once", s.Name, atOnce) })
			// So the first fleet has the fewest calls every time.
			slotOn(t, fleets[1])
			slotOn(t, fleets[2])
			for range 1000 / atOnce {
				var slots []*Slot
				for range atOnce {
					slots = append(slots, claimFor(t, p, wrongBot))
				}
				for _, f := range fleets { // one fleet gives all its answers first
					for _, slot := range slots {
						if slot.Fleet() == f {
							slot.Judge(wrongBot, verdict, "")
							slot.Release()
						}
					}
				}
			}
			judgeOn(t, fleets[0], goodBot, Failed, Failed)
		}
	}
}

func TestWrongBotLeavesTheTrialToAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := judgedPool(t, 3)
		judgeOn(t, fleets[1], wrongBot, Failed)
		judgeOn(t, fleets[2], wrongBot, Failed)
		spoil(t, fleets[0])
		time.Sleep(firstTrialAfter)
		assert.NotSame(t, fleets[0], claimFor(t, p, wrongBot).Fleet())
		assert.Same(t, fleets[0], claimFor(t, p, goodBot).Fleet())
	})
}

func TestNewBotsFailuresCountOnceAnotherFleetDoesBetter(t *testing.T) {
	p, fleets := judgedPool(t, 2)
	slotOn(t, fleets[1])
	bot := Call{Bot: "new"}
	judgeOn(t, fleets[0], bot, Failed, Failed, Failed)
	assert.False(t, failing(fleets[0]))

	elsewhere := claimFor(t, p, bot)
	require.Same(t, fleets[1], elsewhere.Fleet(), "although it has more calls")
	elsewhere.Judge(bot, Accepted, "")
	assert.Equal(t, "502 Bad Gateway", fleets[0].Status().Failing.Reason)
}

func TestBotThatFailsOnTwoFleetsIsOfferedToTheThird(t *testing.T) {
	p, fleets := judgedPool(t, 3)
	slotOn(t, fleets[2])
	judgeOn(t, fleets[0], wrongBot, Failed)
	judgeOn(t, fleets[1], wrongBot, Failed)
	assert.Same(t, fleets[2], claimFor(t, p, wrongBot).Fleet())
}

func TestMarkOnTheOnlyFleetIsTakenBackIfTheBotWasWrong(t *testing.T) {
	_, fleets := judgedPool(t, 2)
	probe(fleets[1], ejectedAsFull)
	judgeOn(t, fleets[0], wrongBot, Failed, Failed, Failed)
	assert.True(t, failing(fleets[0]))
	judgeOn(t, fleets[1], wrongBot, Failed)
	assert.False(t, failing(fleets[0]))
}

func TestEachCallMayHaveABotOfItsOwn(t *testing.T) {
	p, fleets := judgedPool(t, 2)
	for i := range 3 * maxBots {
		judgeOn(t, fleets[0], Call{Bot: fmt.Sprint(i)}, Failed)
	}
	assert.True(t, failing(fleets[0]))
	assert.LessOrEqual(t, len(p.bots.newer)+len(p.bots.older), maxBots)
}

func TestSuccessorKnowsWhichFleetIsFailing(t *testing.T) {
	_, fleets := judgedPool(t, 2)
	spoil(t, fleets[0])
	successor := (&Pool{}).Configure(targets(16, 16), map[string]Belief{"fleet1": fleets[0].Belief()})
	assert.Equal(t, fleets[0].Status().Failing, successor[0].Status().Failing)
	assert.False(t, failing(successor[1]))
}
