package relay

import (
	"context"
	"os"
	"runtime"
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

	// A loop is busy while it wakes this often in a period, as some 15 calls make it.
	busyWakes  = 75
	busyPeriod = 50 * time.Millisecond
)

// loop serves many calls from one epoll set.
type loop struct {
	epoll         int
	clock         func() time.Duration
	calls         atomic.Int32
	stopped       context.Context
	addProcessors func(n int)

	// Written by run alone.
	events     [maxEvents]unix.EpollEvent
	periodEnds time.Duration
	wakes      int
	busy       bool

	// mu guards the rest, and all of the loop's pairs. Other goroutines take it
	// only to add, inspect or close a call.
	mu   sync.Mutex
	legs []*leg // by descriptor
	now  time.Duration
	in   [turnSize]byte
	out  [2 * turnSize]byte
}

// run waits in whichever of two ways is cheaper at the present rate of frames.
func (l *loop) run() {
	for l.waitInPoller(); l.stopped.Err() == nil; l.waitInPoller() {
		l.waitInKernel()
	}
}

// waitInPoller serves until the loop is busy. Between events it sleeps in Go's
// poller, which costs nothing while idle but two more system calls for each event.
func (l *loop) waitInPoller() {
	fd, err := unix.FcntlInt(uintptr(l.epoll), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return // out of descriptors, which the other way does without
	}
	// Closing the duplicate takes the set out of the poller again.
	file := os.NewFile(uintptr(fd), "epoll")
	defer file.Close()
	defer context.AfterFunc(l.stopped, func() { _ = file.SetReadDeadline(time.Now()) })()
	if poller, err := file.SyscallConn(); err == nil {
		_ = poller.Read(func(uintptr) bool { // fails once the loop is stopped
			// The poller is edge-triggered, and would not tell of events left behind.
			for l.pass(0) && !l.busy {
			}
			return l.busy
		})
	}
}

// waitInKernel serves until the loop is quiet. It blocks without telling the
// scheduler, which would hand its processor back and forth: The runtime's preemption
// signal interrupts the wait.
func (l *loop) waitInKernel() {
	// The rest of the program keeps as many as it had, and the kernel lets audio
	// interrupt them. Left spare, this one would cost wake-ups in every set-up.
	l.addProcessors(1)
	defer l.addProcessors(-1)
	runtime.Gosched() // wakes another thread to mind Go's poller in place of this one
	for {
		if l.pass(busyPeriod); !l.busy || l.stopped.Err() != nil {
			return
		}
	}
}

// pass gives each ready socket one turn, and reports whether more may be ready.
func (l *loop) pass(wait time.Duration) (more bool) {
	ready := readyEvents(l.epoll, l.events[:], wait)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.now = l.clock()
	for _, event := range ready {
		// An event that has outlived its call is harmless to the descriptor's next one.
		if leg := l.legs[event.Fd]; leg != nil {
			leg.serve(event.Events)
		}
	}

	if l.wakes++; l.now >= l.periodEnds {
		// It takes twice the rate to become busy as to stay so.
		l.busy = l.wakes >= busyWakes || l.busy && l.wakes >= busyWakes/2
		l.wakes, l.periodEnds = 0, l.now+busyPeriod
	}
	return len(ready) == maxEvents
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
