package listener

import (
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
	s.passOn()
	synctest.Wait()
	return []int64{s.allowed.Load(), s.refused.Load()}
}

func TestNeitherABurstNorAPauseIsAnOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		burst := &stalled{turns: turns{taken: true}}
		burst.arrive(10*longQueue, false)
		assert.Equal(t, []int64{10 * longQueue, 0}, burst.resume())

		paused := &stalled{turns: turns{taken: true}}
		paused.arrive(longQueue/2, false)
		time.Sleep(2 * maxWait)
		paused.arrive(10, false)
		assert.Equal(t, []int64{longQueue/2 + 10, 0}, paused.resume())
	})
}

func TestOverloadRefusesTheExcessAtOnceAndThenEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &stalled{turns: turns{taken: true}}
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
		s := &stalled{turns: turns{taken: true}}
		s.arrive(longQueue+99, false)
		time.Sleep(maxWait)
		assert.Equal(t, []int64{longQueue - 1, 100}, s.resume())
	})
}
