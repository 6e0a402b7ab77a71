package loadgen

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"
)

// RefusedError is an answer other than 101.
type RefusedError struct{ Status int }

func (e *RefusedError) Error() string { return fmt.Sprintf("refused with status %d", e.Status) }

// Dial places one call and returns once it is answered; a refusal is a
// [*RefusedError]. The call then sends frames until its length has passed, ctx
// ends, it is hung up or it is cut.
func Dial(ctx context.Context, opts CallOptions) (*Call, error) {
	opts, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	carrier := newCarrier(opts, nil)
	call, err := carrier.dial(ctx, rand.Uint32())
	if err != nil {
		carrier.pacer.stop()
		return nil, err
	}
	go func() {
		defer carrier.pacer.stop()
		call.run()
	}()
	return call, nil
}

// A carrier is what the calls of a run share.
type carrier struct {
	opts    CallOptions
	stamps  *stamps
	pacer   *pacer
	meter   *Meter // nil for a lone call
	epoch   time.Time
	buffers sync.Pool // for writes, so that a call holds none between frames
}

func newCarrier(opts CallOptions, meter *Meter) *carrier {
	return &carrier{
		opts:   opts,
		stamps: newStamps(opts.Profile, opts.FrameSize),
		pacer:  startPacer(),
		meter:  meter,
		epoch:  time.Now(),
	}
}

// dial returns an answered call, which the caller must run.
func (c *carrier) dial(ctx context.Context, number uint32) (*Call, error) {
	var socket net.Conn
	keep := func() bool { return true }
	dialer := websocket.Dialer{
		TLSClientConfig:  c.opts.TLS,
		HandshakeTimeout: c.opts.SetupTimeout,
		ReadBufferSize:   1024,
		WriteBufferSize:  c.stamps.len() + maxEnvelope, // one frame, one write
		WriteBufferPool:  &c.buffers,
		NetDialContext: func(setup context.Context, network, addr string) (_ net.Conn, err error) {
			if c.opts.Socket != "" {
				network, addr = "unix", c.opts.Socket
			}
			if socket, err = new(net.Dialer).DialContext(setup, network, addr); err != nil {
				return nil, err
			}
			// The dialer does not watch ctx while it waits for the answer.
			keep = context.AfterFunc(ctx, func() { _ = socket.Close() })
			return socket, nil
		},
	}
	ws, response, err := dialer.DialContext(ctx, c.opts.URL, c.opts.Header)
	if response != nil {
		_ = response.Body.Close()
	}
	switch {
	case !keep():
		return nil, ctx.Err()
	case errors.Is(err, websocket.ErrBadHandshake) && response.StatusCode != http.StatusSwitchingProtocols:
		return nil, &RefusedError{Status: response.StatusCode}
	case err != nil:
		return nil, err
	}
	ws.SetReadLimit(maxMessage)
	return newCall(ctx, c, number, ws, socket), nil
}

// firstDue returns a call's first turn after now. Steps of the golden ratio
// spread any stretch of consecutive calls evenly over the interval.
func (c *carrier) firstDue(number uint32, now time.Time) time.Time {
	interval := c.opts.Interval
	_, fraction := math.Modf(float64(number) * math.Phi)
	phase := time.Duration(fraction * float64(interval))
	return now.Add((phase + interval - now.Sub(c.epoch)%interval) % interval)
}
