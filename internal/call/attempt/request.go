package attempt

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/wire/httpwire"
)

var (
	errWrongSwitch = errors.New("switched to a protocol that was not asked for")
	errDeadline    = fmt.Errorf("the try took too long: %w", context.DeadlineExceeded)
)

// kind is what a request does to a worker, and so whether it may be sent twice.
type kind int

const (
	upgrade kind = iota // holds it for as long as the connection lasts
	post                // starts a call that goes on without us
	plain               // starts no call
)

// Request is what a [Loop] sends.
type Request struct {
	kind kind
	bot  string // what is asked for
	// exchange classifies the try if it gets a usable response.
	exchange func(ctx context.Context, conn net.Conn, try *Try) error
}

// Upgrade asks a bot for a WebSocket. Its source must give slots.
func Upgrade(bot string, head func(balancer.Target) []byte) Request {
	return Request{upgrade, bot, func(ctx context.Context, conn net.Conn, try *Try) error {
		unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })
		defer unwatch()
		if _, err := conn.Write(head(try.Target)); err != nil {
			return err
		}
		reader := httpwire.NewResponseReader(conn)
		response, err := reader.Read(http.MethodGet)
		switch {
		case err != nil:
			return err
		case response.StatusCode != http.StatusSwitchingProtocols:
			try.answer(response)
			return nil
		case !strings.EqualFold(response.Header.Get("Upgrade"), "websocket"):
			return errWrongSwitch
		case !unwatch():
			return ctx.Err()
		}
		_ = conn.SetDeadline(time.Time{}) // on a broken connection the relay fails at once
		try.Result, try.Link = Accepted, &Link{call: try.call, Conn: conn, Header: response.Header, Buffered: reader.Buffered()}
		return nil
	}}
}

// Post starts a call that will not pass through us. Once connected it waits for the
// answer even if the caller leaves, since the worker goes on regardless.
func Post(route string, request func(balancer.Target) *http.Request) Request {
	return Request{post, route, func(ctx context.Context, conn net.Conn, try *Try) error {
		response, err := httpwire.Exchange(context.WithoutCancel(ctx), dialled{conn}, request(try.Target))
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode == http.StatusSwitchingProtocols {
			return errWrongSwitch
		}
		try.answer(response)
		return nil
	}}
}

// Plain streams a request that starts no call. Its body is read by one try at most.
func Plain(request func(balancer.Target) *http.Request) Request {
	return Request{plain, "", func(ctx context.Context, conn net.Conn, try *Try) error {
		response, err := httpwire.Exchange(ctx, dialled{conn}, request(try.Target))
		if err == nil {
			try.Result, try.Response = Accepted, response
		}
		return err
	}}
}

// Pass returns the loop that offers a [Plain] request to any live fleet. It takes no slot,
// judges no fleet, and moves on only after a failed connect, which leaves the body unread.
func Pass(pool *balancer.Pool, request func(balancer.Target) *http.Request) *Loop {
	return &Loop{Policy: Policy{Retries: math.MaxInt}, Source: AnyLive(pool), Request: Plain(request)}
}

// send makes one try, and leaves it Abandoned if it is cut short by anything but the deadline.
func (r Request) send(ctx context.Context, try *Try, timeout time.Duration) {
	conn, err := try.Target.Dialer.Dial(ctx)
	if err != nil {
		if err := blame(ctx, err); err != nil {
			try.Result, try.Err = NotSent, err
		}
		return
	}
	defer func() {
		if try.Link == nil && try.Response == nil {
			_ = conn.Close()
		}
	}()
	if timeout > 0 {
		_ = conn.SetDeadline(time.Now().Add(timeout)) // if this fails, so does the exchange
	}
	err = r.exchange(ctx, conn, try)
	if r.kind != post {
		err = blame(ctx, err)
	}
	if err != nil {
		try.fail(err)
	}
}

// blame returns what lies behind err, or nil if that is only our own giving up.
func blame(ctx context.Context, err error) error {
	switch cause := context.Cause(ctx); {
	case err == nil, cause == nil:
		return err
	case errors.Is(cause, errDeadline):
		return errDeadline
	default:
		return nil
	}
}

// dialled is a dialer whose work is done.
type dialled struct{ conn net.Conn }

func (d dialled) Dial(context.Context) (net.Conn, error) { return d.conn, nil }
