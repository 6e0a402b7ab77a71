package relay

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// Side is one end of a call.
type Side int

// The two ends.
const (
	Carrier Side = iota
	Fleet
)

func (s Side) other() Side    { return 1 - s }
func (s Side) party() Party   { return [...]Party{ByCarrier, ByFleet}[s] }
func (s Side) String() string { return string(s.party()) }

// pump moves one tunnel's bytes. It gives each read to [Tunnel.pass], and tells the
// tunnel when a side finishes and when it has closed both connections.
type pump interface {
	start()
	// wake has it call pass for both sides soon, whether or not they send anything.
	wake()
	// replaceFleet and passOnFailure are the two ends of a [Tunnel.search]. If the
	// first reports false, the connection is still the caller's.
	replaceFleet(End) bool
	passOnFailure()
	inspect(Side) condition
	measure() [2]*TCP
	close()
}

// condition is how things stand with one side.
type condition struct {
	owed     bool // it has yet to receive bytes that the other side sent
	hungUp   bool // it has closed, perhaps behind bytes that are yet to be read
	vanished bool
}

// Tunnel is one call being relayed.
type Tunnel struct {
	relay   *Relay
	pump    pump
	options Options
	rescue  *rescue // nil unless the options ask for it
	started time.Duration
	hooks   hookQueue
	open    sync.WaitGroup // until both connections are closed

	// These are all that a frame touches, once no rescue is possible.
	flows   [2]flow  // by sender
	stalls  [2]stall // by receiver
	goodbye atomic.Pointer[Ending]
	keeping atomic.Bool // the carrier's bytes, for a rescue
	texts   uint8       // that the carrier has finished, up to textsRead
	text    []byte      // the one that it has not

	fleetSince atomicDuration // when the present fleet took the call

	mu    sync.Mutex // never held while calling the pump
	ended *ended     // nil while the call goes on
	turn  fleetTurn
	over  bool

	messageTimer, closeTimer, linger *time.Timer
}

func newTunnel(r *Relay, options Options) *Tunnel {
	t := &Tunnel{relay: r, options: options, started: r.now()}
	t.open.Add(1)
	t.fleetSince.store(t.started)
	for side := range t.flows {
		t.flows[side].heard.store(t.started)
		t.flows[side].lastData.store(t.started)
	}
	if options.Rescue != nil {
		t.rescue = newRescue(r)
		t.keeping.Store(true)
	}
	return t
}

// Start lets the bytes move and the hooks run.
func (t *Tunnel) Start() {
	if timeout := t.options.FirstMessageTimeout; timeout > 0 {
		t.mu.Lock()
		t.messageTimer = time.AfterFunc(timeout, t.requireMessage)
		t.mu.Unlock()
	}
	t.pump.start()
	t.hooks.open()
}

func (t *Tunnel) silence(now time.Duration) time.Duration {
	return now - max(t.flows[Carrier].heard.load(), t.flows[Fleet].heard.load())
}

func (t *Tunnel) blocked(side Side) bool { return t.stalls[side].blocked.Load() }

// check ends a call that is idle, or one of whose peers is gone.
func (t *Tunnel) check(now time.Duration) {
	if !t.flows[Fleet].spoke() {
		t.checkFleet(now)
	}
	if t.silence(now) >= t.relay.idleTimeout {
		t.Close("idle timeout")
		return
	}
	for _, side := range [...]Side{Carrier, Fleet} {
		// Nothing is read from a side while the other is blocked, not even its end.
		if t.blocked(side.other()) && t.pump.inspect(side).hungUp {
			t.finish(side, io.EOF)
		}
		if now-t.flows[side].heard.load() >= vanishAfter && t.pump.inspect(side).vanished {
			t.record(brokenOff(side, syscall.ETIMEDOUT))
			t.pump.close()
		}
	}
}

// writeFailed finishes a side, unless it is a fleet that has yet to speak. What that
// sent last decides its report and the rescue, so its end is left for reading to find.
func (t *Tunnel) writeFailed(to Side, err error) {
	if to == Carrier || t.flows[Fleet].spoke() || t.blocked(Carrier) {
		t.finish(to, err)
	}
}

// finish records that side has ended or failed, and starts the other's last seconds.
func (t *Tunnel) finish(side Side, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recordLocked(brokenOff(side, err))
	if side == Fleet {
		t.fleetGoneLocked()
	}
	if t.linger == nil && !t.over {
		giveUp := t.relay.now() + vanishAfter
		t.linger = time.AfterFunc(t.relay.linger, func() { t.expire(side, giveUp) })
	}
}

// expire ends the call once all that the finished side sent has been delivered.
// Closing sooner would let the other's next frame draw a reset that discards it.
func (t *Tunnel) expire(finished Side, giveUp time.Duration) {
	other := finished.other()
	if owed := t.blocked(other) || t.pump.inspect(other).owed; !owed || t.relay.now() >= giveUp {
		t.pump.close()
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.over {
		t.linger.Reset(t.relay.linger / 20)
	}
}

// closed is the pump's last word.
func (t *Tunnel) closed(tcp [2]*TCP) {
	t.mu.Lock()
	t.over = true
	for _, timer := range [...]*time.Timer{t.messageTimer, t.closeTimer, t.linger} {
		if timer != nil {
			timer.Stop()
		}
	}
	t.mu.Unlock()
	t.relay.forget(t)
	if t.options.Done != nil {
		summary := t.Summary().with(tcp)
		t.hooks.add(func() { t.options.Done(summary) })
	}
	t.open.Done()
}

// contain is deferred around a pump's work and a hook, so that a panic costs one call.
func (t *Tunnel) contain(closeNow func()) {
	if cause := recover(); cause != nil {
		t.record(ourFault(fmt.Sprint("internal error: ", cause)))
		closeNow()
	}
}
