package logging

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxQueued = 4 << 20 // bytes; room for the last lines of some 10,000 calls
	closeWait = 2 * time.Second
	// pipeBuf is the most that Linux writes to a pipe in one piece. Old and new
	// processes share the output during an upgrade, and their lines must not mix.
	pipeBuf = 4096
)

// queue is a writer that never blocks. Each Write is a whole line.
type queue struct {
	out     io.Writer
	report  func(lines uint64) // told of dropped lines once the output works again
	dropped atomic.Uint64
	done    chan struct{}

	mu      sync.Mutex
	wake    *sync.Cond
	waiting []byte
	closed  bool
}

func newQueue(out io.Writer, report func(lines uint64)) *queue {
	q := &queue{out: out, report: report, done: make(chan struct{})}
	q.wake = sync.NewCond(&q.mu)
	go q.run()
	return q
}

func (q *queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || len(q.waiting)+len(line) > maxQueued {
		q.dropped.Add(1)
	} else {
		q.waiting = append(q.waiting, line...)
		q.wake.Signal()
	}
	return len(line), nil
}

func (q *queue) run() {
	defer close(q.done)
	var reported uint64
	for lines := q.take(); lines != nil; lines = q.take() {
		working := q.flush(lines)
		if dropped := q.dropped.Load(); working && dropped > reported {
			q.report(dropped - reported)
			reported = dropped
		}
	}
}

// take waits for lines. It returns nil when the queue is closed and empty.
func (q *queue) take() []byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.waiting == nil && !q.closed {
		q.wake.Wait()
	}
	lines := q.waiting
	q.waiting = nil
	return lines
}

// flush reports whether its last write succeeded.
func (q *queue) flush(lines []byte) (working bool) {
	for len(lines) > 0 {
		end := bytes.LastIndexByte(lines[:min(len(lines), pipeBuf)], '\n') + 1
		if end == 0 { // one long line
			end = len(lines)
			if i := bytes.IndexByte(lines, '\n'); i >= 0 {
				end = i + 1
			}
		}
		n, err := q.out.Write(lines[:end])
		working = err == nil
		if !working {
			q.dropped.Add(uint64(bytes.Count(lines[n:end], []byte{'\n'})))
		}
		lines = lines[end:]
	}
	return working
}

func (q *queue) close() {
	q.mu.Lock()
	q.closed = true
	q.wake.Signal()
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(closeWait):
	}
}
