package listener

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// stalled is a process that gets to none of its waiting connections until resume.
type stalled struct {
	turns
	allowed, refused atomic.Int64
}

func newStalled() *stalled {
	return &stalled{turns: turns{taken: true, workWaits: func() bool { return false }}}
}

func (s *stalled) arrive(n int, spared bool) {
	for range n {
		go func() {
			if s.await(func() bool { return spared }) {
				s.allowed.Add(1)
			} else {
				s.refused.Add(1)
			}
		}()
	}
	synctest.Wait()
}

func (s *stalled) resume() []int64 {
	s.passOn(1)
	synctest.Wait()
	return []int64{s.allowed.Load(), s.refused.Load()}
}

func TestNeitherABurstNorAPauseIsAnOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		burst := newStalled()
		burst.arrive(10*longQueue, false)
		assert.Equal(t, []int64{10 * longQueue, 0}, burst.resume())

		paused := newStalled()
		paused.arrive(longQueue/2, false)
		time.Sleep(2 * maxWait)
		paused.arrive(10, false)
		assert.Equal(t, []int64{longQueue/2 + 10, 0}, paused.resume())
	})
}

func TestOverloadRefusesTheExcessAtOnceAndThenEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStalled()
		s.arrive(longQueue, false)
		time.Sleep(longWait)
		s.arrive(100, false)
		s.arrive(1, true)
		assert.EqualValues(t, 100, s.refused.Load())
		assert.Equal(t, []int64{longQueue + 1, 100}, s.resume())
		assert.True(t, s.await(nil))
	})
}

func TestLongQueueShedsThoseThatWaitedTooLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStalled()
		s.arrive(longQueue+99, false)
		time.Sleep(maxWait)
		assert.Equal(t, []int64{longQueue - 1, 100}, s.resume())
	})
}

func TestTurnWaitsForOtherWorkButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for work, want := range map[time.Duration]time.Duration{0: 0, maxYield / 2: maxYield / 2, time.Hour: maxYield} {
			began := time.Now()
			gate := turns{workWaits: func() bool { return time.Since(began) < work }}
			assert.True(t, gate.await(nil))
			assert.Equal(t, want, time.Since(began))
		}
	})
}

func TestWorkThatNeverLetsUpDoesNotShutCallersOut(t *testing.T) {
	for name, workWaits := range map[string]func() bool{
		"much work":      func() bool { return true },
		"one long slice": func() bool { time.Sleep(20 * time.Millisecond); return false },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &stalled{turns: turns{workWaits: workWaits}}
			const callers = 1000
			for range callers {
				s.arrive(1, false)
				time.Sleep(time.Second / 150)
			}
			time.Sleep(4 * maxYield)
			assert.EqualValues(t, callers, s.allowed.Load(), name)
			time.Sleep(time.Minute) // for any that still wait
			assert.True(t, s.await(nil), name)
		})
	}
}

func TestAPauseDoesNotLetEveryoneInAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &stalled{turns: turns{workWaits: func() bool { time.Sleep(longWait); return false }}}
		s.arrive(1+2*maxGroup, false)
		time.Sleep(longWait * 3 / 2)
		assert.EqualValues(t, maxGroup, s.allowed.Load(), "the first, and all of a group but its last")
		time.Sleep(2 * longWait)
		assert.EqualValues(t, 1+2*maxGroup, s.allowed.Load())
	})
}

func TestGoroutinesThatWaitForAProcessorAreNoticed(t *testing.T) {
	var stop atomic.Bool
	var workers sync.WaitGroup
	for range 4 * runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for !stop.Load() {
				runtime.Gosched()
			}
		})
	}
	assert.Eventually(t, goroutinesWait, time.Minute, time.Millisecond)
	stop.Store(true)
	workers.Wait()
	assert.Eventually(t, func() bool { return !goroutinesWait() }, time.Minute, time.Millisecond)
}
