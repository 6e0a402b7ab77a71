package relay

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// comfortableCalls is how many calls a loop is given before the next gets any. One
// busy loop costs less for each frame than several quiet ones.
const comfortableCalls = 128

// loops is one event loop for each core.
type loops struct {
	all        []*loop
	stop       context.CancelFunc
	running    sync.WaitGroup
	processors processors
}

func startLoops(clock func() time.Duration) (*loops, error) {
	stopped, stop := context.WithCancel(context.Background())
	ls := &loops{stop: stop}
	for range runtime.GOMAXPROCS(0) {
		// Only a non-blocking descriptor can go into Go's poller.
		epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		if err == nil {
			ls.all = append(ls.all, &loop{epoll: epoll, clock: clock, stopped: stopped, busyChanged: make(chan struct{}, 1)})
			err = unix.SetNonblock(epoll, true)
		}
		if err != nil {
			ls.close()
			return nil, fmt.Errorf("starting the relay: %w", err)
		}
	}
	for _, l := range ls.all {
		ls.running.Go(l.run)
		ls.running.Go(func() { ls.provideFor(l) })
	}
	return ls, nil
}

// provideFor adds a processor for as long as l is busy. The rest of the program keeps
// as many as it had, and the kernel lets audio interrupt them; left spare, one would
// cost wake-ups in every set-up. The loop cannot do this itself, since a change waits
// for a garbage collection to end.
func (ls *loops) provideFor(l *loop) {
	for running := true; running; {
		select {
		case <-l.busyChanged:
		case <-l.stopped.Done():
			running = false
		}
		switch wanted := running && l.busy.Load(); {
		case wanted == l.hasProcessor.Load():
		case wanted:
			ls.processors.add(1)
			l.hasProcessor.Store(true)
			l.interrupt() // if no event came, it would never find that it is quiet again
		default:
			l.hasProcessor.Store(false)
			ls.processors.add(-1)
		}
	}
}

// newPump returns nil, and leaves the connections as they were, if no loop can take them.
func (ls *loops) newPump(t *Tunnel, ends [2]End) pump {
	if ls == nil {
		return nil
	}
	return newPair(ls.choose(), t, ends)
}

// tend does the work of any loop that is being kept from it. Go's scheduler has no
// priorities: in a burst of calls, a loop would wait behind hundreds of handshakes.
func (ls *loops) tend() {
	if ls == nil {
		return
	}
	for _, l := range ls.all {
		if l.calls.Load() > 0 {
			l.tend()
		}
	}
}

func (ls *loops) choose() *loop {
	chosen := ls.all[0]
	for _, l := range ls.all {
		if calls := chosen.calls.Load(); calls >= comfortableCalls && l.calls.Load() < calls {
			chosen = l
		}
	}
	return chosen
}

func (ls *loops) close() {
	if ls == nil {
		return
	}
	ls.stop()
	ls.running.Wait()
	for _, l := range ls.all {
		l.mu.Lock()
		_ = unix.Close(l.epoll)
		l.epoll = -1 // for a call that starts too late
		l.mu.Unlock()
	}
}
