package relay

import (
	"context"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// turnSize is the most that a socket is read in its turn, which keeps a call
	// that sends flat out from delaying the rest. With one unfinished TLS record
	// it stays under the 64 KiB that may be held for a reader that stalls.
	turnSize  = 32 << 10
	maxEvents = 256
	// neglectAfter is how long a loop may go without a pass before others make one for it.
	neglectAfter = 300 * time.Microsecond

	// A loop is busy while it serves this many events in a period, as 15 calls give it.
	busyEvents = 75
	busyPeriod = 50 * time.Millisecond
)

// loop serves many calls from one epoll set.
type loop struct {
	epoll   int
	clock   func() time.Duration
	stopped context.Context
	calls   atomic.Int32

	busy         atomic.Bool
	busyChanged  chan struct{}
	hasProcessor atomic.Bool             // one has been added for it to keep
	poller       atomic.Pointer[os.File] // on which it last waited in Go's poller

	events [maxEvents]unix.EpollEvent // used by run alone

	// mu guards the rest, and all of the loop's pairs.
	mu         sync.Mutex
	legs       []*leg        // by descriptor
	now        time.Duration // when the present pass or turn began
	passed     time.Duration // when the last pass did
	served     int           // events in this period
	periodEnds time.Duration
	tended     [maxEvents]unix.EpollEvent
	in         [turnSize]byte
	out        [2 * turnSize]byte
}

// run waits in whichever of two ways is cheaper at the present rate of frames.
func (l *loop) run() {
	for l.stopped.Err() == nil {
		if l.hasProcessor.Load() {
			l.waitInKernel()
		} else {
			l.waitInPoller()
		}
	}
}

// waitInPoller serves a quiet loop. Between events it sleeps in Go's poller, which
// costs nothing while idle but two more system calls for each event.
func (l *loop) waitInPoller() {
	fd, err := unix.FcntlInt(uintptr(l.epoll), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil { // out of descriptors
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(l.epoll), Events: unix.POLLIN}}, int(busyPeriod.Milliseconds()))
		l.pass(0)
		return
	}
	// Closing the duplicate takes the set out of the poller again.
	file := os.NewFile(uintptr(fd), "epoll")
	defer file.Close()
	l.poller.Store(file)
	defer context.AfterFunc(l.stopped, l.interrupt)()
	if poller, err := file.SyscallConn(); err == nil {
		_ = poller.Read(func(uintptr) bool { // fails when it is interrupted
			// The poller is edge-triggered, and would not tell of events left behind.
			for l.pass(0) && !l.hasProcessor.Load() {
			}
			return l.hasProcessor.Load()
		})
	}
}

// interrupt ends a wait in the poller.
func (l *loop) interrupt() {
	if file := l.poller.Load(); file != nil {
		_ = file.SetReadDeadline(time.Now()) // closed: that wait is over
	}
}

// waitInKernel serves a busy loop. It blocks without telling the scheduler, which
// would hand its processor back and forth. The runtime's preemption signal
// interrupts the wait every 10 ms, so it needs no timeout, and spares each frame a timer.
func (l *loop) waitInKernel() {
	runtime.Gosched() // wakes another thread to mind Go's poller in place of this one
	wait := -time.Millisecond
	if strings.Contains(os.Getenv("GODEBUG"), "asyncpreemptoff") {
		wait = busyPeriod
	}
	for l.hasProcessor.Load() {
		l.pass(wait)
	}
}

// pass gives each ready socket one turn, and reports whether more may be ready.
func (l *loop) pass(wait time.Duration) (more bool) {
	ready := readyEvents(l.epoll, l.events[:], wait)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.serve(ready)
	return len(ready) == maxEvents
}

// tend makes a pass on another goroutine's time, if one is overdue.
func (l *loop) tend() {
	if !l.mu.TryLock() {
		return
	}
	defer l.mu.Unlock()
	if l.clock()-l.passed >= neglectAfter {
		l.serve(readyEvents(l.epoll, l.tended[:], 0))
	}
}

func (l *loop) serve(ready []unix.EpollEvent) {
	l.now = l.clock()
	l.passed = l.now
	for _, event := range ready {
		// An event that has outlived its call is harmless to the descriptor's next one.
		if leg := l.legs[event.Fd]; leg != nil {
			leg.serve(event.Events)
		}
	}

	l.served += len(ready)
	if l.now >= l.periodEnds {
		l.endPeriod()
	}
}

func (l *loop) endPeriod() {
	needed := busyEvents
	if l.busy.Load() { // it takes twice the rate to become busy as to stay so
		needed /= 2
	}
	busy := l.served >= needed
	if l.busy.Swap(busy) != busy {
		select {
		case l.busyChanged <- struct{}{}:
		default:
		}
	}
	l.served, l.periodEnds = 0, l.now+busyPeriod
}

func (l *loop) add(added *leg) {
	if missing := added.fd + 1 - len(l.legs); missing > 0 {
		l.legs = append(l.legs, make([]*leg, missing)...)
	}
	l.legs[added.fd] = added
}

func (l *loop) remove(removed *leg) {
	if removed.fd < len(l.legs) {
		l.legs[removed.fd] = nil
	}
}
