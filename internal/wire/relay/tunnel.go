package relay

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"callgate/internal/audio"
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
	// sendOutbox has it write the outbox to the carrier, if there is no fleet.
	sendOutbox()
	inspect(Side) condition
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
	relay    *Relay
	pump     pump
	options  Options
	rescue   *rescue // nil unless the options ask for it
	started  time.Duration
	shift    int // of the watch
	hooks    hookQueue
	open     sync.WaitGroup // until both connections are closed
	searches sync.WaitGroup

	// These are all that a frame touches, once no rescue is possible and the ear is done.
	flows     [2]flow  // by sender
	stalls    [2]stall // by receiver
	goodbye   atomic.Pointer[Ending]
	keeping   atomic.Bool // the carrier's bytes, for a rescue
	filtering atomic.Bool // some of them are for no fleet

	fleetSince atomicDuration // when the present fleet took the call

	mu      sync.Mutex    // never held while calling the pump
	ended   *ended        // nil while the call goes on
	served  time.Duration // when the first fleet took the call
	turn    fleetTurn
	ear     ear
	stopped bool // the carrier has sent its stop
	over    bool
	timers  timers
}

func newTunnel(r *Relay, options Options) *Tunnel {
	t := &Tunnel{relay: r, options: options, started: r.now()}
	t.open.Add(1)
	t.served = t.started
	t.beginTurnLocked(t.started)
	t.flows[Carrier].listening.Store(true)
	for side := range t.flows {
		t.flows[side].heard.store(t.started)
		t.flows[side].lastData.store(t.started)
	}
	if options.MeasureAudio {
		t.ear.meter = new(audio.Meter)
	}
	if options.Rescue != nil || options.Hold != nil {
		t.rescue = newRescue(r)
		t.keeping.Store(true)
	}
	if options.Hold != nil {
		t.beginHold()
	}
	return t
}

// beginTurnLocked starts afresh with a fleet, before anything is read from it.
func (t *Tunnel) beginTurnLocked(now time.Duration) {
	t.turn, t.ear.sides[Fleet] = fleetTurn{}, reading{}
	t.fleetSince.store(now)
	t.flows[Fleet].spoke.Store(false)
	t.flows[Fleet].listening.Store(true)
	if t.timers.sound != nil {
		t.timers.sound.Reset(t.options.FirstSoundTimeout)
	}
	if t.ear.meter != nil {
		t.ear.meter.Flush(now - t.served)
	}
}

// Start lets the bytes move and the hooks run.
func (t *Tunnel) Start() {
	t.startTimers()
	t.pump.start()
	t.hooks.open()
}

func (t *Tunnel) silence(now time.Duration) time.Duration {
	return now - max(t.flows[Carrier].heard.load(), t.flows[Fleet].heard.load())
}

func (t *Tunnel) blocked(side Side) bool { return t.stalls[side].blocked.Load() }

// check ends a call that is idle, or one of whose peers is gone.
func (t *Tunnel) check(now time.Duration) {
	t.checkFleet(now)
	if t.silence(now) >= t.relay.idleTimeout && !t.held() {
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

// writeFailed finishes a side, unless it is a fleet that has yet to speak or may be
// replaced. What that sent last decides its report and the rescue, so its end is left
// for reading to find.
func (t *Tunnel) writeFailed(to Side, err error) {
	if settled := t.flows[Fleet].spoke.Load() && !t.keeping.Load(); to == Carrier || settled || t.blocked(Carrier) {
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
	if t.timers.linger == nil && !t.over {
		giveUp := t.relay.now() + vanishAfter
		t.timers.linger = time.AfterFunc(t.relay.linger, func() { t.expire(side, giveUp) })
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
		t.timers.linger.Reset(t.relay.linger / 20)
	}
}

// closed is the pump's last word.
func (t *Tunnel) closed(tcp [2]*TCP) {
	t.mu.Lock()
	t.over = true
	t.timers.stop()
	t.mu.Unlock()
	t.relay.forget(t)
	if t.options.Done != nil {
		summary := t.Summary().with(tcp)
		t.hooks.add(func() {
			GrowStack()
			t.searches.Wait()
			t.options.Done(summary)
		})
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
