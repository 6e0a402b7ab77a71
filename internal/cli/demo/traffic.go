package demo

import (
	"context"
	"crypto/tls"
	"fmt"
	"sync"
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

	mu    sync.Mutex
	tally tally
	died  map[string]time.Time // when each fleet was killed
}

// tally counts the calls that are over.
type tally struct {
	whole, cutByDeath int
	frames            int64 // that came back intact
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
			t.running.Go(func() { t.place(ctx, fmt.Sprint(callPath, n)) })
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

func (t *traffic) place(ctx context.Context, path string) {
	placed := time.Now()
	call, err := loadgen.Dial(ctx, loadgen.CallOptions{
		URL: t.rig.callURL() + path, TLS: &tls.Config{RootCAs: t.rig.ca.Pool()},
		Profile: loadgen.Exotel, Length: callLength,
	})
	if err != nil {
		if ctx.Err() == nil {
			t.mu.Lock()
			defer t.mu.Unlock()
			t.tally.lost["not answered: "+err.Error()]++
		}
		return
	}
	result := call.Wait()
	fleet := t.rig.fleetOf(path)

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
