package redisstore

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// slow is how long a call waits for Redis.
	slow = 100 * time.Millisecond
	// firstConnectWait is how long calls wait, once, for the first connection. After an
	// upgrade they are arriving already, and going on alone could overfill a fleet.
	firstConnectWait = 500 * time.Millisecond

	connectTimeout = 3 * time.Second
	reconnectPause = 200 * time.Millisecond
	otherConns     = 4
)

var (
	errSlow     = errors.New("no answer within " + slow.String())
	errUnlinked = errors.New("not connected")
)

// link keeps a connection to Redis ready, so that no call waits for a dial, a
// handshake or a Sentinel.
type link struct {
	current    atomic.Pointer[connection] // nil while there is none
	firstTried chan struct{}              // closed when the first attempt is no longer waited for
	close      context.CancelFunc
}

// connection is dropped whole at a failure. Starting afresh asks the Sentinels
// again, and escapes go-redis's own back-off.
type connection struct {
	slots *redis.Client // the ledger's alone, so that it never queues
	other *redis.Client
	drop  context.CancelFunc
}

// openLink starts to connect, and tells failed of each attempt that fails.
func openLink(s server, failed func(error)) *link {
	ctx, cancel := context.WithCancel(context.Background())
	l := &link{firstTried: make(chan struct{}), close: cancel}
	stopWaiting := sync.OnceFunc(func() { close(l.firstTried) })
	go func() {
		_ = await(ctx, firstConnectWait, l.firstTried)
		stopWaiting()
	}()
	go func() {
		for ctx.Err() == nil {
			pause := time.After(reconnectPause)
			if err := l.hold(ctx, s, stopWaiting); err != nil && ctx.Err() == nil {
				failed(err)
			}
			stopWaiting()
			select {
			case <-pause:
			case <-ctx.Done():
			}
		}
	}()
	return l
}

// hold connects, and returns when the connection is dropped.
func (l *link) hold(ctx context.Context, s server, connected func()) error {
	ctx, drop := context.WithCancel(ctx)
	defer drop()
	c := &connection{slots: s.client(1), other: s.client(otherConns), drop: drop}
	context.AfterFunc(ctx, func() { _, _ = c.slots.Close(), c.other.Close() })

	attempt, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := c.slots.ScriptLoad(attempt, ledgerSource).Err(); err != nil {
		return err
	}
	l.current.Store(c)
	defer l.current.Store(nil)
	connected()
	<-ctx.Done()
	return nil
}

// connection returns the connection if there is one. It waits only for the first.
func (l *link) connection(ctx context.Context) (*connection, error) {
	select {
	case <-l.firstTried:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if c := l.current.Load(); c != nil {
		return c, nil
	}
	return nil, errUnlinked
}

// await waits until done is closed, and fails with [errSlow] after limit.
//
// It counts only time in which this process could have noticed. With a deadline, a
// burst of handshakes or a paused machine would pass for a slow Redis, and the cap
// would be given up just when it is needed. So the limit is cut into ticks, which
// a starved process misses, and after each all else that is ready runs first.
func await(ctx context.Context, limit time.Duration, done <-chan struct{}) error {
	const step = 10 * time.Millisecond
	tick := time.NewTicker(step)
	defer tick.Stop()
	for range limit / step {
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
			runtime.Gosched()
		}
	}
	select {
	case <-done:
		return nil
	default:
		return errSlow
	}
}
