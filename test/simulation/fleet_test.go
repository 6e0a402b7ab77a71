package simulation

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"callgate/balancer"
)

// fleet is a set of workers, which has one for each call that it has been offered.
type fleet struct {
	fleetPlan
	probed *balancer.Fleet // nil if nobody probes it

	mu         sync.Mutex
	busy       int
	up         bool
	streak     int // of probes that disagree with up
	probesLeft int
}

// offer takes a worker, unless the answer is a 429.
func (f *fleet) offer(c *call) (r reception, release func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.changed()
	if f.busy >= f.workers {
		return answers(http.StatusTooManyRequests), func() {}
	}
	f.busy++
	// A worker finds out that a try was given up only when it answers.
	r = f.meet(c)
	answered := time.Now().Add(r.after)
	free := func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.busy--
		f.changed()
	}
	return r, func() {
		if left := time.Until(answered); left > 0 {
			time.AfterFunc(left, free)
		} else {
			free()
		}
	}
}

// changed has the fleet probed each second until its health has settled. More probes
// would show nothing new, and quiet deployments have millions of seconds.
func (f *fleet) changed() {
	if f.probed != nil && f.probesLeft == 0 {
		time.AfterFunc(time.Until(time.Now().Truncate(second).Add(second)), f.probe)
	}
	f.probesLeft = riseAndFall + 1
}

const riseAndFall = 2

func (f *fleet) probe() {
	f.probed.BeginProbe()
	f.probed.EndProbe(f.report())
}

func (f *fleet) report() balancer.Finding {
	f.mu.Lock()
	defer f.mu.Unlock()
	available := f.workers - f.busy
	if f.streak++; f.up == (available > 0) {
		f.streak = 0
	} else if f.streak >= riseAndFall {
		f.up, f.streak = !f.up, 0
	}
	if f.probesLeft = max(f.probesLeft-1, 0); f.probesLeft > 0 {
		time.AfterFunc(second, f.probe)
	}
	health := balancer.Health{Up: f.up, Full: !f.up, Counts: true}
	return balancer.Finding{Health: health, Passed: available > 0, Reported: true, Available: available, Size: f.workers}
}

type callKey struct{}

// Dial offers the fleet the call that ctx carries.
func (f *fleet) Dial(ctx context.Context) (net.Conn, error) {
	r, release := f.offer(ctx.Value(callKey{}).(*call))
	closed := make(chan struct{})
	return &conn{reception: r, closed: closed, close: sync.OnceFunc(func() { close(closed); release() })}, nil
}

// conn gives the head of a response when the fleet is ready to.
type conn struct {
	net.Conn // nil: the loop needs no other method
	reception
	closed chan struct{}
	close  func()
}

func (c *conn) Read(p []byte) (int, error) {
	select {
	case <-c.closed:
		return 0, io.ErrClosedPipe
	case <-time.After(c.after):
		return copy(p, fmt.Sprint("HTTP/1.1 ", c.status, " X\r\nUpgrade: websocket\r\nContent-Length: 0\r\n\r\n")), nil
	}
}

func (c *conn) Write(p []byte) (int, error) { return len(p), nil }
func (c *conn) SetDeadline(time.Time) error { return nil }

func (c *conn) Close() error {
	c.close()
	return nil
}
