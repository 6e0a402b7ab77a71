package demo

import (
	"context"
	"crypto/tls"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"callgate/internal/sim/loadgen"
)

const (
	callPath       = "/exotel/demo-"
	callsPerSecond = 8
	callLength     = 2 * time.Second
)

// traffic is a steady stream of calls, and the record of what became of each.
type traffic struct {
	rig     *rig
	stopped chan struct{}
	running sync.WaitGroup
	paused  atomic.Bool // no steady calls arrive

	mu    sync.Mutex
	tally tally
	died  map[string]time.Time // when each fleet was killed
}

// tally counts the calls that are over.
type tally struct {
	whole, held, cutByDeath int
	frames                  int64 // that came back intact
	// lost counts, by reason, the calls that the ingress had no excuse to lose.
	lost map[string]int
}

// startTraffic places calls until stop, and hangs them all up when ctx ends.
func startTraffic(ctx context.Context, r *rig) *traffic {
	t := &traffic{rig: r, stopped: make(chan struct{}), tally: tally{lost: map[string]int{}}, died: map[string]time.Time{}}
	ctx, hangUp := context.WithCancel(ctx)
	t.running.Go(func() {
		defer hangUp()
		arrivals := time.NewTicker(time.Second / callsPerSecond)
		defer arrivals.Stop()
		for n := 1; ; n++ {
			if !t.paused.Load() {
				t.running.Go(func() { t.place(ctx, fmt.Sprint(callPath, n)) })
			}
			select {
			case <-arrivals.C:
			case <-t.stopped:
				return
			}
		}
	})
	return t
}

// stop hangs up, and returns the tally once every call is over.
func (t *traffic) stop() tally {
	close(t.stopped)
	t.running.Wait()
	return t.tally
}

// kill crashes a fleet. The calls on it at this moment are the only ones that may be cut.
func (t *traffic) kill(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rig.fleets[name].Die()
	t.died[name] = time.Now()
}

// dial returns nil for a call that was not answered, and counts it as lost.
func (t *traffic) dial(ctx context.Context, path string, length time.Duration) *loadgen.Call {
	call, err := loadgen.Dial(ctx, loadgen.CallOptions{
		URL: t.rig.callURL() + path, TLS: &tls.Config{RootCAs: t.rig.ca.Pool()},
		Profile: loadgen.Exotel, Length: length,
	})
	if err != nil && ctx.Err() == nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.tally.lost["not answered: "+err.Error()]++
	}
	return call
}

func (t *traffic) place(ctx context.Context, path string) {
	placed := time.Now()
	call := t.dial(ctx, path, callLength)
	if call == nil {
		return
	}
	result := call.Wait()
	fleet := t.rig.arrivalOf(path).fleet

	t.mu.Lock()
	defer t.mu.Unlock()
	t.tally.add(result, fleet, t.died[fleet].After(placed))
}

func (t *tally) add(result loadgen.Result, fleet string, fleetDied bool) {
	t.frames += result.Echoed
	switch {
	case result.Corrupt > 0:
		t.lost["audio changed on the way to "+fleet+" or back"]++
	case result.Cut == nil && result.Lost() == 0:
		t.whole++
	case fleetDied:
		t.cutByDeath++
	case result.Cut != nil:
		t.lost["cut while "+fleet+" was alive"]++
	default:
		t.lost["audio missing while "+fleet+" was alive"]++
	}
}

func (t *tally) lostCalls() (n int) {
	for _, calls := range t.lost {
		n += calls
	}
	return n
}
