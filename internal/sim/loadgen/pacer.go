package loadgen

import (
	"container/heap"
	"sync"
	"time"
)

// An alarm wakes one waiter at a time that may be changed while it waits.
type alarm interface {
	// set replaces the time of the next ring.
	set(after time.Duration)
	// wait blocks until a ring, and returns false once the alarm is closed.
	wait() bool
	close()
}

// A pacer wakes the calls of a run when their frames are due, from one alarm.
type pacer struct {
	alarm alarm

	mu      sync.Mutex
	wakeups wakeups
}

// A wakeup is a call's place in the pacer's queue.
type wakeup struct {
	due  time.Time
	ring chan struct{} // has room for one
}

func startPacer() *pacer {
	p := &pacer{alarm: newAlarm()}
	go func() {
		for p.alarm.wait() {
			p.ringDue()
		}
	}()
	return p
}

// stop ends the pacer. Nothing may be scheduled afterwards.
func (p *pacer) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.wakeups = nil // or a last ring could set the closed alarm
	p.alarm.close()
}

// schedule rings w at the given time. It must not be in the queue already.
func (p *pacer) schedule(w *wakeup, due time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.due = due
	heap.Push(&p.wakeups, w)
	if p.wakeups[0] == w {
		p.alarm.set(time.Until(due))
	}
}

func (p *pacer) ringDue() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for now := time.Now(); len(p.wakeups) > 0; heap.Pop(&p.wakeups) {
		next := p.wakeups[0]
		if next.due.After(now) {
			p.alarm.set(time.Until(next.due))
			return
		}
		next.ring <- struct{}{}
	}
}

// wakeups is a heap, the earliest first.
type wakeups []*wakeup

func (h wakeups) Len() int           { return len(h) }
func (h wakeups) Less(i, j int) bool { return h[i].due.Before(h[j].due) }
func (h wakeups) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *wakeups) Push(w any)        { *h = append(*h, w.(*wakeup)) }

func (h *wakeups) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// timerAlarm works everywhere, but an idle Go runtime rings it up to a
// millisecond late.
type timerAlarm struct {
	timer  *time.Timer
	closed chan struct{}
}

func newTimerAlarm() alarm { return timerAlarm{time.NewTimer(time.Hour), make(chan struct{})} }

func (a timerAlarm) set(after time.Duration) { a.timer.Reset(after) }
func (a timerAlarm) close()                  { close(a.closed) }

func (a timerAlarm) wait() bool {
	select {
	case <-a.timer.C:
		return true
	case <-a.closed:
		return false
	}
}
