package loadgen

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"
)

var errStalled = errors.New("the other end stopped reading")

// Result is what became of a call.
type Result struct {
	Sent    int64 // frames
	Echoed  int64 // frames that came back in order with every byte right
	Corrupt int64 // frames that came back changed, twice, out of order or on the wrong call
	// Cut is why the call ended before it was hung up, or nil.
	Cut error
	// Talk is nil unless the call talked. Then no frame is expected back.
	Talk *Talk
}

// Lost returns how many frames did not come back intact.
func (r Result) Lost() int64 { return r.Sent - r.Echoed }

// Err returns nil if the call ran its course, and every frame came back intact or,
// if it talked, the bot was heard.
func (r Result) Err() error {
	switch {
	case r.Cut != nil:
		return fmt.Errorf("the call was cut: %w", r.Cut)
	case r.Talk != nil && !r.Talk.Heard:
		return errors.New("the bot made no sound")
	case r.Talk != nil:
	case r.Corrupt > 0:
		return fmt.Errorf("%d of %d frames came back corrupt", r.Corrupt, r.Sent)
	case r.Lost() > 0:
		return fmt.Errorf("%d of %d frames were lost", r.Lost(), r.Sent)
	}
	return nil
}

// Call is an answered call. It is safe for concurrent use.
type Call struct {
	// Fixed at creation.
	carrier  *carrier
	script   script
	talker   *talker // nil for a call that expects echoes
	ws       *websocket.Conn
	socket   net.Conn // beneath TLS, where a close never blocks
	answered time.Time
	firstDue time.Time
	ctx      context.Context // ends when the call should
	hangUp   context.CancelFunc

	sent, echoed, corrupt atomic.Int64
	next                  atomic.Int64 // the frame after the last one echoed

	heard    chan struct{} // has room for one; filled by an echo once waiting is set
	waiting  atomic.Bool
	readErr  error // set before readDone closes
	readDone chan struct{}
	result   Result // set before done closes
	done     chan struct{}
}

func newCall(ctx context.Context, carrier *carrier, number uint32, ws *websocket.Conn, socket net.Conn) *Call {
	now := time.Now()
	c := &Call{
		carrier:  carrier,
		script:   newScript(&carrier.opts, carrier.stamps, number),
		ws:       ws,
		socket:   socket,
		answered: now,
		firstDue: carrier.firstDue(number, now),
		heard:    make(chan struct{}, 1),
		readDone: make(chan struct{}),
		done:     make(chan struct{}),
	}
	if carrier.opts.Talk {
		c.talker = newTalker(&carrier.opts)
	}
	if length := carrier.opts.Length; length > 0 {
		c.ctx, c.hangUp = context.WithDeadline(ctx, now.Add(length))
	} else {
		c.ctx, c.hangUp = context.WithCancel(ctx)
	}
	return c
}

// Echoed returns how many frames have come back intact so far.
func (c *Call) Echoed() int64 { return c.echoed.Load() }

// Talk returns what the call has heard so far, or nil if it does not talk.
func (c *Call) Talk() *Talk {
	if c.talker == nil {
		return nil
	}
	return c.talker.report(time.Since(c.answered))
}

// Done is closed when the call is over, whatever ended it.
func (c *Call) Done() <-chan struct{} { return c.done }

// Wait returns the result once the call is over.
func (c *Call) Wait() Result {
	<-c.done
	return c.result
}

// Hangup stops sending, waits for the last echoes, says goodbye and returns the
// result. It is harmless on a call that is over.
func (c *Call) Hangup() Result {
	c.hangUp()
	return c.Wait()
}

func (c *Call) run() {
	go func() {
		c.readErr = c.listen()
		close(c.readDone)
		c.hangUp()
	}()
	cut := c.speak()
	c.result.Talk = c.Talk()
	if cut == nil {
		cut = c.awaitEchoes()
	}
	if cut == nil {
		c.sayGoodbye()
	}
	_ = c.socket.Close()
	<-c.readDone
	c.result.Sent, c.result.Echoed, c.result.Corrupt, c.result.Cut = c.sent.Load(), c.echoed.Load(), c.corrupt.Load(), cut
	close(c.done)
}

// speak sends the call's frames. It gives up a write that is still blocked a
// grace after the call should have ended.
func (c *Call) speak() error {
	finished := make(chan struct{})
	defer close(finished)
	var stalled atomic.Bool
	defer context.AfterFunc(c.ctx, func() {
		select {
		case <-finished:
		case <-time.After(c.carrier.opts.Grace):
			stalled.Store(true)
			_ = c.socket.Close()
		}
	})()

	err := c.say(c.script.opening())
	if err == nil {
		err = c.sendFrames()
	}
	switch {
	case stalled.Load():
		return errStalled
	case errors.Is(err, websocket.ErrCloseSent): // in answer to the other end's, which says why
		<-c.readDone
		return c.readErr
	}
	return err
}

func (c *Call) sendFrames() error {
	var (
		frame []byte
		wake  = &wakeup{ring: make(chan struct{}, 1)}
		free  = time.Now() // when the last write returned
	)
	for n := int64(0); ; n++ {
		if c.carrier.opts.FlatOut {
			if c.ctx.Err() != nil {
				return nil
			}
		} else {
			due := c.due(n)
			if !c.awaitTurn(wake, due, free) {
				return nil
			}
			// Time in a blocked write is the other end's doing, not our lag.
			c.carrier.meter.lagged(min(time.Since(due), time.Since(free)))
		}
		frame = c.appendFrame(frame[:0], n)
		c.sent.Add(1)
		c.carrier.meter.frameSent()
		if err := c.ws.WriteMessage(c.script.messageType(), frame); err != nil {
			return err
		}
		free = time.Now()
	}
}

func (c *Call) appendFrame(b []byte, n int64) []byte {
	if c.talker == nil {
		return c.script.appendFrame(b, n)
	}
	return c.script.appendMedia(b, n, func(b []byte) []byte { return c.talker.appendFrame(b, time.Since(c.answered)) })
}

func (c *Call) due(frame int64) time.Time {
	return c.firstDue.Add(time.Duration(frame) * c.carrier.opts.Interval)
}

// awaitTurn waits until a frame is due, and reports whether to send it. A call
// that is behind at the end of its length still sends all that was due.
func (c *Call) awaitTurn(wake *wakeup, due, now time.Time) bool {
	if end, ok := c.ctx.Deadline(); ok && !due.Before(end) {
		<-c.ctx.Done()
		return false
	}
	if due.After(now) {
		c.carrier.pacer.schedule(wake, due)
		select {
		case <-wake.ring:
		case <-c.ctx.Done():
		}
	}
	return !errors.Is(c.ctx.Err(), context.Canceled)
}

func (c *Call) say(messages []string) error {
	for _, message := range messages {
		if err := c.ws.WriteMessage(websocket.TextMessage, []byte(message)); err != nil {
			return err
		}
	}
	return nil
}

// awaitEchoes waits for the last frame to come back. It returns an error if the
// other end has ended the call.
func (c *Call) awaitEchoes() error {
	maxWait := c.carrier.opts.Grace
	if c.echoed.Load() == 0 {
		maxWait -= time.Since(c.answered) // a bot that has not echoed yet is not about to
	}
	timeout := time.After(maxWait)
	c.waiting.Store(true)
	for {
		select {
		case <-c.readDone:
			return c.readErr
		default:
		}
		if c.talker != nil || c.next.Load() == c.sent.Load() {
			return nil
		}
		select {
		case <-c.heard:
		case <-c.readDone:
		case <-timeout:
			return nil
		}
	}
}

// sayGoodbye ignores errors: a bot may well hang up as soon as it reads "stop".
func (c *Call) sayGoodbye() {
	giveUp := time.AfterFunc(c.carrier.opts.Grace, func() { _ = c.socket.Close() })
	defer giveUp.Stop()
	_ = c.say(c.script.closing(c.sent.Load()))
	_ = c.ws.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseNormalClosure, ""))
	<-c.readDone
	_ = c.ws.Close()
}

// listen takes what the bot sends until the connection ends.
func (c *Call) listen() error {
	var message bytes.Buffer
	for {
		_, r, err := c.ws.NextReader()
		if err != nil {
			return err
		}
		message.Reset()
		if _, err := message.ReadFrom(r); err != nil {
			return err
		}
		if c.talker == nil {
			c.checkEcho(c.script.payload(message.Bytes()))
		} else {
			c.carrier.meter.otherMessage()
			c.talker.hear(message.Bytes(), time.Since(c.answered))
		}
	}
}

func (c *Call) checkEcho(payload []byte) {
	if !isEcho(payload) {
		c.carrier.meter.otherMessage()
		return
	}
	if n, intact := c.carrier.stamps.check(payload, c.script.call); intact && c.next.Load() <= n && n < c.sent.Load() {
		c.next.Store(n + 1)
		c.carrier.meter.frameEchoed(time.Since(c.due(n)), !c.carrier.opts.FlatOut)
		c.echoed.Add(1)
	} else {
		c.corrupt.Add(1)
	}
	if c.waiting.Load() {
		select {
		case c.heard <- struct{}{}:
		default:
		}
	}
}
