package balancer

import (
	"flag"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var exhaustive = flag.Bool("exhaustive", false, "make a million calls in the test of memory")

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
	judgeOn(t, fleets[n-1], goodBot, Worked, Worked)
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

// judgeNext makes a whole try on the fleet that the pool chooses.
func judgeNext(t *testing.T, p *Pool, call Call, verdict Verdict) {
	t.Helper()
	slot := claimFor(t, p, call)
	slot.Judge(call, verdict, "")
	slot.Release()
}

func TestFailuresAddEvidenceAndSuccessesTakeSomeAway(t *testing.T) {
	verdicts := map[rune]Verdict{'x': Failed, 'u': Unreachable, 'd': Dropped, 'm': Mute, 'f': RefusedAsFull, '.': Worked, '?': Inconclusive}
	for tries, want := range map[string]bool{
		"xx": false, "xxx": true, "udf": true, "mmm": true, "x?x?x": true, "xxx.": false, "xxx.x": true,
		"x.x.x.x": true, "x....x....x....x....x": false,
	} {
		_, fleets := judgedPool(t, 2)
		judgeOn(t, fleets[1], goodBot, slices.Repeat([]Verdict{Worked}, 100)...)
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

// isTrial places a call, and if it goes to the first fleet, gives it the verdict.
func isTrial(t *testing.T, fleets []*Fleet, verdict Verdict) bool {
	t.Helper()
	slot := claimFor(t, fleets[0].pool, goodBot)
	defer slot.Release()
	if slot.Fleet() != fleets[0] {
		slot.Judge(goodBot, Worked, "")
		return false
	}
	second := claimFor(t, fleets[0].pool, goodBot)
	assert.NotSame(t, fleets[0], second.Fleet(), "a second call during the trial")
	second.Release()
	slot.Judge(goodBot, verdict, "")
	return true
}

func TestTrialsComeOneAtATimeAndEverMoreRarely(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := judgedPool(t, 2)
		var news []bool
		p.WatchFailing(func(s Status) { news = append(news, s.Failing.IsZero()) })
		spoil(t, fleets[0])
		for _, seconds := range []int{2, 4, 8, 16, 32, 64, 128, 256, 300, 300} {
			wait := time.Duration(seconds) * time.Second
			assert.Equal(t, wait, time.Until(fleets[0].Status().Failing.NextTrial))
			time.Sleep(wait - time.Millisecond)
			for range maxCallsPerTrial + 1 {
				assert.False(t, isTrial(t, fleets, Failed))
			}
			time.Sleep(time.Millisecond)
			assert.True(t, isTrial(t, fleets, Inconclusive))
			assert.True(t, isTrial(t, fleets, Failed), "a trial that shows nothing is made again")
		}
		probe(fleets[0], Finding{})
		probe(fleets[0], passed(16))
		assert.True(t, isTrial(t, fleets, Worked), "one is due at once after an ejection")
		assert.Equal(t, []bool{false, true}, news)
	})
}

func TestTrialsAreASmallShareOfCallsInQuietHours(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, fleets := judgedPool(t, 2)
		spoil(t, fleets[0])
		trials := 0
		for range 1000 {
			time.Sleep(time.Hour)
			if isTrial(t, fleets, Failed) {
				trials++
			}
		}
		assert.InDelta(t, 12, trials, 1, "after 2, 4, ... and then every 128 calls")
	})
}

func TestWorkerWithANewPidIsTriedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, fleets := judgedPool(t, 2)
		report := func(pid int) {
			found := passed(16)
			found.PID = pid
			probe(fleets[0], found)
		}
		report(7)
		spoil(t, fleets[0])
		probe(fleets[0], ejectedAsFull)
		report(7)
		assert.False(t, isTrial(t, fleets, Failed))
		report(8)
		assert.True(t, isTrial(t, fleets, Failed))
		assert.False(t, isTrial(t, fleets, Failed))
	})
}

func TestWhatEndsTheFailingState(t *testing.T) {
	for name, c := range map[string]struct {
		event func(*Fleet)
		ends  bool
	}{
		"the operator":   {(*Fleet).ForgetFailures, true},
		"down and back":  {func(f *Fleet) { probe(f, Finding{}); probe(f, passed(16)) }, false},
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
		assert.False(t, failing(fleets[1]), "the numbers may have been busy")
		judgeOn(t, fleets[2], post, Worked)
		assert.True(t, failing(fleets[1]))
		time.Sleep(firstTrialAfter)
		for range 2 {
			other, err := p.ReserveFor(t.Context(), post, nil, time.Minute)
			require.NoError(t, err)
			assert.Same(t, fleets[2], other.Fleet())
		}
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
			judgeOn(t, fleets[0], goodBot, Failed)
		}
	}
}

func TestBotThatIsBrokenOnOneFleetIsNamedAndSentElsewhere(t *testing.T) {
	p, fleets := judgedPool(t, 2)
	slotOn(t, fleets[1])
	judgeOn(t, fleets[0], wrongBot, Failed, Failed, Failed)
	assert.False(t, failing(fleets[0]))
	assert.Equal(t, map[ID][]string{"https://host1": {"wrong"}}, p.FailingBots())
	assert.Same(t, fleets[0], claimFor(t, p, goodBot).Fleet())
	assert.Same(t, fleets[1], claimFor(t, p, wrongBot).Fleet())
}

func TestOutageIsAnnouncedUnlessAnotherBotWorks(t *testing.T) {
	for name, c := range map[string]struct {
		worked    int // calls before
		good, bad string
		outage    bool
	}{
		"from a cold start":      {0, "", "desk", true},
		"with no bot id":         {1, "", "", true},
		"of a bot that worked":   {1, "desk", "desk", true},
		"of an id for each call": {5, "session-*", "later-*", true},
		"not for a deleted bot":  {1, "desk", "deleted", false},
		"not for random ids":     {1, "desk", "random-*", false},
	} {
		call := func(pattern string, i int) Call { return Call{Bot: strings.Replace(pattern, "*", fmt.Sprint(i), 1)} }
		p, fleets := newPool(16, 16)
		var news []bool
		p.WatchOutages(func(_ string, began bool) { news = append(news, began) })
		for i := range c.worked {
			judgeNext(t, p, call(c.good, i), Worked)
		}
		for i := range 20 {
			judgeNext(t, p, call(c.bad, i), Failed)
		}
		assert.Equal(t, c.outage, len(p.Outages()) > 0, name)
		judgeOn(t, fleets[0], goodBot, Worked)
		assert.Empty(t, p.Outages(), name)
		assert.Equal(t, c.outage, slices.Equal(news, []bool{true, false}), name)
	}
}

func TestFleetThatIsMissingForAWhileIsStillFailing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := judgedPool(t, 2)
		spoil(t, fleets[0])
		for _, absence := range []time.Duration{time.Minute, time.Hour} {
			p.Configure(targets(16, 16)[1:], nil)
			time.Sleep(absence)
			assert.Equal(t, absence == time.Minute, failing(p.Configure(targets(16, 16), nil)[0]))
		}
	})
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestMemoryIsBoundedWhateverIdsCallersSend(t *testing.T) {
	calls := 1_000_000
	if !*exhaustive {
		calls = 5 * generationSize
	}
	p, fleets := newPool(slices.Repeat([]int{16}, 1250)...)
	before, most := heapInUse(), 0
	for i := range calls {
		call, verdict := Call{Bot: fmt.Sprintf("%0200d", i)[200-maxBotName:]}, Worked
		if i%500 == 0 {
			verdict = Failed
		}
		judgeOn(t, fleets[i%len(fleets)], call, verdict)
		if i%(generationSize/2) == generationSize/2-100 {
			most = max(most, heapInUse()-before)
		}
	}
	t.Logf("%d calls, %.1f MiB", calls, float64(most)/(1<<20))
	assert.Less(t, most, 32<<20)
	runtime.KeepAlive(p)
}

func TestSuccessorKnowsWhatTheCallsHaveShown(t *testing.T) {
	p, fleets := judgedPool(t, 2)
	for range 8 {
		judgeNext(t, p, wrongBot, Failed)
	}
	judgeOn(t, fleets[0], goodBot, Unreachable, Unreachable, Unreachable)
	successor, heirs := newPool(16, 16)
	require.NoError(t, successor.Learn(p.Lessons()))
	assert.True(t, failing(heirs[0]))
	assert.Equal(t, map[ID][]string{"https://host2": {"wrong"}}, successor.FailingBots())
	assert.JSONEq(t, string(p.Lessons()), string(successor.Lessons()))
	assert.ErrorContains(t, successor.Learn([]byte(`{"Version":2}`)), "version 2")
}

func TestMarkIsTakenOverFromABeliefAlone(t *testing.T) {
	_, fleets := judgedPool(t, 2)
	spoil(t, fleets[0])
	successor := (&Pool{}).Configure(targets(16, 16), map[string]Belief{"fleet1": fleets[0].Belief()})
	assert.Equal(t, fleets[0].Status().Failing, successor[0].Status().Failing)
	assert.False(t, failing(successor[1]))
}
