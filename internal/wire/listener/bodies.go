package listener

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"callgate/internal/wire/httpwire"
)

const (
	// BodyTimeout is how long a body that is read whole has to arrive,
	// and how long any other body may pause.
	BodyTimeout = 10 * time.Second
	maxBodies   = 32 << 20
)

var errNoRoom = errors.New("too many bodies are held")

// Bodies limits the memory that requests' bodies hold, all together. Its zero value is empty.
type Bodies struct {
	mu         sync.Mutex
	held       int
	unfinished []*body // oldest first
}

// body counts what is read of one request.
type body struct {
	io.ReadCloser
	all       *Bodies
	interrupt func()

	// Guarded by Bodies.mu.
	size    int
	dropped bool
}

// Read reads the whole body before any fleet is asked, so a slow caller holds no
// worker. The content counts against the limit until release is called.
func (all *Bodies) Read(w http.ResponseWriter, r *http.Request) (content []byte, release func(), refused *httpwire.Answer) {
	Allow(r, BodyTimeout)
	b := &body{ReadCloser: r.Body, all: all, interrupt: func() { _ = http.NewResponseController(w).SetReadDeadline(time.Now()) }}
	all.mu.Lock()
	all.unfinished = append(all.unfinished, b)
	all.mu.Unlock()

	counted := r.WithContext(r.Context())
	counted.Body = b
	content, failure := httpwire.ReadBody(w, counted, httpwire.MaxBody)
	switch {
	case !b.finish():
		w.Header().Set("Connection", "close")
		refused = httpwire.Errorf(http.StatusServiceUnavailable, "too_many_bodies").Answer()
	case failure == nil:
	case failure.Status == http.StatusRequestEntityTooLarge:
		refused = httpwire.Errorf(failure.Status, "body_too_large").Answer()
	default:
		refused = httpwire.Errorf(failure.Status, "body_incomplete").Answer()
	}
	return content, b.release, refused
}

// Read makes room by dropping the oldest unfinished bodies. One that is sent at a
// normal speed is never the oldest for long.
func (b *body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	all := b.all
	all.mu.Lock()
	defer all.mu.Unlock()
	for !b.dropped && all.held+n > maxBodies {
		oldest := all.unfinished[0]
		all.unfinished = all.unfinished[1:]
		all.held -= oldest.size
		oldest.size, oldest.dropped = 0, true
		oldest.interrupt()
	}
	if b.dropped {
		return 0, errNoRoom
	}
	b.size += n
	all.held += n
	return n, err
}

// finish reports false if the body was dropped. After it, it no longer can be.
func (b *body) finish() bool {
	b.all.mu.Lock()
	defer b.all.mu.Unlock()
	b.all.unfinished = slices.DeleteFunc(b.all.unfinished, func(other *body) bool { return other == b })
	return !b.dropped
}

func (b *body) release() {
	b.all.mu.Lock()
	defer b.all.mu.Unlock()
	b.all.held -= b.size
}
