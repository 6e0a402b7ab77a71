package relay

import (
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// usualLinger is how long one direction goes on after the other has finished:
	// just under the 5 s in which the slot is promised to be free.
	usualLinger = 4900 * time.Millisecond
	// usualGrace is how long the two sides have to take our close frames and leave.
	usualGrace = time.Second
	// vanishAfter is how long a peer may acknowledge nothing.
	vanishAfter = 24 * time.Second
	// watchShifts spreads the looks at calls over each second, so that they make no burst of work.
	watchShifts = 10
)

// KeepAlive returns the setting for both of a call's sockets. It makes a silent
// peer prove that it is there well within vanishAfter.
func KeepAlive() net.KeepAliveConfig {
	return net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 4 * time.Second, Count: 4}
}

// Relay carries calls.
type Relay struct {
	idleTimeout  time.Duration
	linger       time.Duration
	grace        time.Duration
	rescueWindow time.Duration
	epoch        time.Time
	loops        *loops // nil where goroutines do the work
	stop         chan struct{}
	watching     sync.WaitGroup
	checked      atomicDuration // when watch last went round
	pulse        pulse
	keptInAll    atomic.Int64 // bytes, for rescues

	mu      sync.Mutex
	tunnels [watchShifts]map[*Tunnel]struct{}
	opened  int // calls so far
}

// New returns a relay that ends a call after idleTimeout of silence both ways.
func New(idleTimeout time.Duration) (*Relay, error) {
	r := &Relay{
		idleTimeout:  idleTimeout,
		linger:       usualLinger,
		grace:        usualGrace,
		rescueWindow: usualRescueWindow,
		epoch:        time.Now(),
		stop:         make(chan struct{}),
	}
	for shift := range r.tunnels {
		r.tunnels[shift] = map[*Tunnel]struct{}{}
	}
	var err error
	if r.loops, err = startLoops(r.now); err != nil {
		return nil, err
	}
	r.watching.Go(r.watch)
	r.watching.Go(r.keepPulse)
	return r, nil
}

// End is one of a call's two connections.
type End struct {
	// Conn is a [Socket], or TLS over one.
	Conn net.Conn
	// Buffered is what was read from Conn beyond the HTTP head. The relay copies it.
	Buffered []byte
}

// NewTunnel takes over both connections, which must have no deadline, and closes
// them when the call ends. [Tunnel.Start] must follow. With [Options.Hold], fleet is empty.
func (r *Relay) NewTunnel(carrier, fleet End, options Options) *Tunnel {
	t := newTunnel(r, options)

	// Goroutines also take a call that the loops cannot, for want of descriptors.
	ends := [2]End{Carrier: carrier, Fleet: fleet}
	t.pump = r.loops.newPump(t, ends)
	if t.pump == nil {
		t.pump = newCopier(t, ends)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.opened++
	t.shift = r.opened % watchShifts
	r.tunnels[t.shift][t] = struct{}{}
	return t
}

// Close ends every call, which takes at most a second, and stops the relay.
func (r *Relay) Close() {
	close(r.stop)
	r.watching.Wait()
	calls := r.live()
	for _, t := range calls {
		t.Close("the process stopped")
	}
	for _, t := range calls {
		t.open.Wait()
	}
	r.loops.close()
}

func (r *Relay) now() time.Duration { return time.Since(r.epoch) }

func (r *Relay) live() (all []*Tunnel) {
	for shift := range watchShifts {
		all = append(all, r.liveIn(shift)...)
	}
	return all
}

func (r *Relay) liveIn(shift int) []*Tunnel {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.AppendSeq(make([]*Tunnel, 0, len(r.tunnels[shift])), maps.Keys(r.tunnels[shift]))
}

func (r *Relay) forget(t *Tunnel) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.tunnels[t.shift], t)
}

// watch looks at every call in turn, which is cheaper than a timer that each
// frame would have to reset.
func (r *Relay) watch() {
	tick := time.NewTicker(min(time.Second, max(r.idleTimeout/4, time.Millisecond)) / watchShifts)
	defer tick.Stop()
	for shift := 0; ; shift = (shift + 1) % watchShifts {
		select {
		case <-r.stop:
			return
		case <-tick.C:
		}
		now := r.now()
		r.checked.store(now)
		for _, t := range r.liveIn(shift) {
			t.check(now)
		}
	}
}
