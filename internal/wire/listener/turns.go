package listener

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

// The process is overloaded when this many connections wait and the first has waited
// this long. A burst, or a pause of the machine, shows only one of the two.
const (
	longQueue = 256
	longWait  = time.Second
	// maxWait ends the wait of one that was let into a long queue.
	maxWait = 3 * time.Second
)

// While other work waits for a processor, a turn looks again this often, for at most maxYield.
const (
	yieldStep = 100 * time.Microsecond
	maxYield  = 50 * time.Millisecond
)

// A slow turn is followed by one handshake for each turnShare that it took, up to maxGroup.
// Otherwise work that never lets up, such as a few clients that send request after
// request, would hold the process to under 20 new calls a second.
const (
	turnShare = 5 * time.Millisecond
	maxGroup  = 64
)

// turns lets new connections begin their handshakes one at a time, each behind all
// the work that is ready to run. Go's scheduler has no priorities: without this, more
// arrivals than the process can take would hold up its probes and the calls that are
// half set up, until all of them timed out.
type turns struct {
	workWaits func() bool
	called    atomic.Int32 // those of the present group that have yet to run

	mu      sync.Mutex
	taken   bool
	waiting []waiter // oldest first
}

type waiter struct {
	since   time.Time
	allowed chan bool
}

// await reports whether the connection may go on. In an overload it refuses at once,
// unless the connection is to be spared that.
func (t *turns) await(spare func() bool) bool {
	t.mu.Lock()
	switch {
	case !t.taken:
		t.taken = true
		t.mu.Unlock()
	case t.waitedLocked(longWait) && !spare():
		t.mu.Unlock()
		return false
	default:
		allowed := make(chan bool, 1)
		t.waiting = append(t.waiting, waiter{time.Now(), allowed})
		t.mu.Unlock()
		if !<-allowed {
			return false
		}
		// The last to run takes the turn, or one group's work would make the next larger.
		if t.called.Add(-1) > 0 {
			return true
		}
	}
	began := time.Now()
	t.yield()
	t.passOn(min(max(int(time.Since(began)/turnShare), 1), maxGroup))
	return true
}

// yield lets other work go first. Gosched alone does not: a processor takes the yielding
// goroutine back before it takes work from another, whose queue then grows to hundreds.
func (t *turns) yield() {
	runtime.Gosched()
	for began := time.Now(); t.workWaits() && time.Since(began) < maxYield; {
		time.Sleep(yieldStep)
	}
}

// goroutinesWait reports whether more goroutines are ready to run than there are processors.
func goroutinesWait() bool {
	ready := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	metrics.Read(ready)
	return ready[0].Value.Uint64() > uint64(runtime.GOMAXPROCS(0))
}

func (t *turns) waitedLocked(d time.Duration) bool {
	return len(t.waiting) >= longQueue && time.Since(t.waiting[0].since) >= d
}

// passOn calls a group of at most size connections.
func (t *turns) passOn(size int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.waitedLocked(maxWait) {
		t.waiting[0].allowed <- false
		t.waiting = t.waiting[1:]
	}
	if len(t.waiting) == 0 {
		t.taken, t.waiting = false, nil
		return
	}
	group := t.waiting[:min(size, len(t.waiting))]
	t.waiting = t.waiting[len(group):]
	t.called.Store(int32(len(group)))
	for _, next := range group {
		next.allowed <- true
	}
}
