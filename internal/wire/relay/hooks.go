package relay

import "sync"

// hookQueue runs functions one at a time and in order, once it is open. It has a
// goroutine only while it has work.
type hookQueue struct {
	mu      sync.Mutex
	waiting []func()
	idle    bool // it is open, and has no goroutine
}

func (q *hookQueue) open() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.idle = true
	q.resumeLocked()
}

func (q *hookQueue) add(hook func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, hook)
	q.resumeLocked()
}

func (q *hookQueue) resumeLocked() {
	if q.idle && len(q.waiting) > 0 {
		q.idle = false
		go q.run()
	}
}

func (q *hookQueue) run() {
	for hooks := q.take(); len(hooks) > 0; hooks = q.take() {
		for _, hook := range hooks {
			hook()
		}
	}
}

func (q *hookQueue) take() []func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	hooks := q.waiting
	q.waiting, q.idle = nil, len(hooks) == 0
	return hooks
}

// later runs a hook off the goroutine that moves the audio.
func (t *Tunnel) later(hook func()) {
	t.hooks.add(func() {
		defer t.contain(t.pump.close)
		hook()
	})
}
