package relay

import (
	"errors"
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
func (s Side) String() string { return [...]string{"carrier", "fleet"}[s] }

// pump moves one tunnel's bytes. It tells the tunnel what it hears, when a side
// finishes, and when it has closed both connections.
type pump interface {
	start()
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
	relay   *Relay
	pump    pump
	options Options

	bytes   [2]atomic.Int64
	heard   [2]atomic.Int64 // when, by the relay's clock
	blocked [2]atomic.Bool  // the side's socket will not take what is held for it

	mu     sync.Mutex // never held while calling the pump
	reason string
	linger *time.Timer
	over   bool

	fleetFinished bool
}

// Summary returns the call's traffic so far.
func (t *Tunnel) Summary() Summary {
	return Summary{
		FromCarrier: t.bytes[Carrier].Load(),
		FromFleet:   t.bytes[Fleet].Load(),
		Silence:     t.silence(t.relay.now()),
	}
}

// Close ends the call now. The first reason given is the one reported.
func (t *Tunnel) Close(reason string) {
	t.blame(reason)
	t.pump.close()
}

// Inspect is Summary with what TCP tells, which costs system calls.
func (t *Tunnel) Inspect() Summary { return t.Summary() }

func (t *Tunnel) blame(reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.reason == "" {
		t.reason = reason
	}
}

func (t *Tunnel) silence(now time.Duration) time.Duration {
	return now - time.Duration(max(t.heard[Carrier].Load(), t.heard[Fleet].Load()))
}

func (t *Tunnel) hear(from Side, n int, now time.Duration) {
	t.bytes[from].Add(int64(n))
	t.heard[from].Store(int64(now))
}

// check ends a call that is idle, or one of whose peers is gone.
func (t *Tunnel) check(now time.Duration) {
	if t.silence(now) >= t.relay.idleTimeout {
		t.Close("idle timeout")
		return
	}
	for _, side := range [...]Side{Carrier, Fleet} {
		// Nothing is read from a side while the other is blocked, not even its end.
		if t.blocked[side.other()].Load() && t.pump.inspect(side).hungUp {
			t.finish(side, io.EOF)
		}
		if now-time.Duration(t.heard[side].Load()) >= vanishAfter && t.pump.inspect(side).vanished {
			t.Close(side.String() + " vanished")
		}
	}
}

// finish records that side has ended or failed, and starts the other's last seconds.
func (t *Tunnel) finish(side Side, err error) {
	t.blame(side.String() + " " + ending(err))
	t.mu.Lock()
	defer t.mu.Unlock()
	if side == Fleet && !t.fleetFinished {
		t.fleetFinished = true
		if t.options.FleetGone != nil {
			go t.options.FleetGone()
		}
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
	if owed := t.blocked[other].Load() || t.pump.inspect(other).owed; !owed || t.relay.now() >= giveUp {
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
func (t *Tunnel) closed() {
	summary := t.Summary()
	t.mu.Lock()
	t.over, summary.Reason = true, t.reason
	if t.linger != nil {
		t.linger.Stop()
	}
	t.mu.Unlock()
	t.relay.forget(t)
	go t.options.Done(summary)
}

// contain is deferred around a pump's work, so that a panic costs one call.
func (t *Tunnel) contain(closeNow func()) {
	if cause := recover(); cause != nil {
		t.blame(fmt.Sprint("internal error: ", cause))
		closeNow()
	}
}

func ending(err error) string {
	switch {
	case errors.Is(err, io.EOF):
		return "closed"
	case errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE), errors.Is(err, io.ErrUnexpectedEOF):
		return "broke off"
	case errors.Is(err, syscall.ETIMEDOUT), errors.Is(err, syscall.EHOSTUNREACH):
		return "vanished"
	default:
		return "failed: " + err.Error()
	}
}
