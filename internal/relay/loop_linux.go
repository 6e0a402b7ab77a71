package relay

import (
	"fmt"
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
)

// loops is one event loop for each core.
type loops struct {
	all     []*loop
	next    atomic.Uint32
	running sync.WaitGroup
}

func startLoops(clock func() time.Duration) (*loops, error) {
	ls := &loops{}
	for range runtime.GOMAXPROCS(0) {
		l, err := newLoop(clock)
		if err != nil {
			ls.close()
			return nil, fmt.Errorf("starting the relay: %w", err)
		}
		ls.all = append(ls.all, l)
		ls.running.Go(l.run)
	}
	return ls, nil
}

// newPump returns nil, and leaves the connections as they were, if no loop can take them.
func (ls *loops) newPump(t *Tunnel, ends [2]End) pump {
	if ls == nil {
		return nil
	}
	return newPair(ls.all[ls.next.Add(1)%uint32(len(ls.all))], t, ends)
}

func (ls *loops) close() {
	if ls == nil {
		return
	}
	for _, l := range ls.all {
		_ = l.file.Close()
	}
	ls.running.Wait()
}

// loop serves many calls from one epoll set.
type loop struct {
	epoll int
	file  *os.File // epoll, as Go's poller knows it
	clock func() time.Duration

	// mu guards the rest, and all of the loop's pairs. Other goroutines take it
	// only to add, inspect or close a call.
	mu     sync.Mutex
	legs   map[int32]*leg // by descriptor
	now    time.Duration
	events [maxEvents]unix.EpollEvent
	in     [turnSize]byte
	out    [2 * turnSize]byte
}

func newLoop(clock func() time.Duration) (*loop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	// NewFile hands only a non-blocking descriptor to Go's poller.
	if err := unix.SetNonblock(epoll, true); err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	return &loop{epoll: epoll, file: os.NewFile(uintptr(epoll), "epoll"), clock: clock, legs: map[int32]*leg{}}, nil
}

// run waits in Go's poller and not in epoll_wait, which would hold a thread and
// make the scheduler hand its processor back and forth.
func (l *loop) run() {
	poller, err := l.file.SyscallConn()
	if err != nil {
		return // closed already
	}
	for {
		// Read calls again at each new event, and returns when told that work is
		// left. Going round once more notices a Close however busy the loop is.
		if poller.Read(func(uintptr) bool { return l.pass() }) != nil {
			return
		}
	}
}

// pass gives each ready socket one turn, and reports whether any may have more
// to do. Go's poller is edge-triggered, and would not wake us for that.
func (l *loop) pass() (more bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ready := readyEvents(l.epoll, l.events[:])
	l.now = l.clock()
	for _, event := range ready {
		if leg := l.legs[event.Fd]; leg != nil && leg.serve(event.Events) {
			more = true
		}
	}
	return more || len(ready) == maxEvents
}
