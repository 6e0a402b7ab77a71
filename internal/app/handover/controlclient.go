package handover

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/access"
	"callgate/internal/call/live"
)

const (
	// exchangeTimeout outlasts a successor that hangs, and the recovery from that.
	// After it an old process decides for itself.
	exchangeTimeout = takeOverTimeout + 3*time.Second
	retryPause      = 20 * time.Millisecond
)

// ControlClient is an old process's ledger: whichever process is the newest.
type ControlClient struct {
	path     string
	calls    live.Lister
	carriers *access.Counts
	settled  func() bool

	// Used by whoever has the turn.
	turn     chan struct{}
	conn     *controlConn // nil while not connected
	last     []balancer.Holding
	lastLoad access.Load
	lastHeld bool // the last statement had held calls
}

// controlConn is one connection to the newest process.
type controlConn struct {
	channel *channel
	replies chan balancer.Reply
	dead    chan struct{}
}

// NewControlClient returns a client through which the newest process can also list
// and end calls. Once settled reports that no more calls can arrive, it sends only
// changes in the count.
func NewControlClient(stateDir string, calls live.Lister, carriers *access.Counts, settled func() bool) *ControlClient {
	return &ControlClient{path: socketPath(stateDir), calls: calls, carriers: carriers, settled: settled, turn: make(chan struct{}, 1)}
}

// Exchange implements [balancer.Ledger]. It reconnects when the newest process changes.
func (c *ControlClient) Exchange(ctx context.Context, statement balancer.Statement) (balancer.Reply, error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return balancer.Reply{}, ctx.Err()
	}
	load := c.carriers.Own()
	if len(statement.Requests) == 0 && c.conn.alive() && c.settled() {
		statement = balancer.Statement{
			Holdings: slices.DeleteFunc(statement.Holdings, func(h balancer.Holding) bool { return h.Calls == 0 }),
		}
		if slices.Equal(statement.Holdings, c.last) && !c.lastHeld && maps.Equal(load, c.lastLoad) {
			return balancer.Reply{}, nil
		}
	}

	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	for {
		reply, err := c.exchange(ctx, statement, load)
		if err == nil {
			c.last, c.lastLoad, c.lastHeld = statement.Holdings, load, len(statement.Held) > 0
			return reply, nil
		}
		c.Close()
		if nobodyListens(err) { // never so in an upgrade: the newest process has died
			return balancer.Reply{}, err
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return balancer.Reply{}, err
		}
	}
}

func (c *ControlClient) exchange(ctx context.Context, statement balancer.Statement, load access.Load) (balancer.Reply, error) {
	if !c.conn.alive() {
		socket, err := dialUnix(c.path)
		if err != nil {
			return balancer.Reply{}, err
		}
		c.conn = &controlConn{channel: newChannel(socket), replies: make(chan balancer.Reply, 1), dead: make(chan struct{})}
		go c.conn.listen(c.calls, c.carriers)
	}
	if err := c.conn.channel.send(message{PID: os.Getpid(), Statement: &statement, Carriers: access.Loads{os.Getpid(): load}}); err != nil {
		return balancer.Reply{}, err
	}
	select {
	case reply := <-c.conn.replies:
		if len(reply.Granted) != len(statement.Requests) {
			return balancer.Reply{}, errors.New("the reply does not match the statement")
		}
		return reply, nil
	case <-c.conn.dead:
		return balancer.Reply{}, errors.New("the newest process hung up")
	case <-ctx.Done():
		return balancer.Reply{}, ctx.Err()
	}
}

// Close drops the connection. No exchange may be in flight.
func (c *ControlClient) Close() {
	if c.conn != nil {
		c.conn.channel.close()
		c.conn = nil
	}
}

func (c *controlConn) alive() bool {
	if c == nil {
		return false
	}
	select {
	case <-c.dead:
		return false
	default:
		return true
	}
}

func (c *controlConn) listen(calls live.Lister, carriers *access.Counts) {
	defer close(c.dead)
	defer c.channel.close()
	for {
		m, err := c.channel.receive(0)
		switch {
		case err != nil:
			return
		case m.Reply != nil:
			carriers.SetOthers(m.Carriers)
			c.replies <- *m.Reply
		case m.Query != nil && m.Query.HangUp != nil:
			_ = c.channel.send(message{Answer: &answer{Serial: m.Query.Serial, HungUp: calls.HangUp(m.Query.HangUp...)}})
		case m.Query != nil:
			_ = c.channel.send(message{Answer: &answer{Serial: m.Query.Serial, Calls: calls.List()}})
		}
	}
}

// Pause is a ledger that decides nothing, for the moment in which a process has
// stopped being the old processes' ledger and has no ledger of its own yet.
type Pause struct{}

// Exchange implements [balancer.Ledger].
func (Pause) Exchange(ctx context.Context, _ balancer.Statement) (balancer.Reply, error) {
	<-ctx.Done()
	return balancer.Reply{}, ctx.Err()
}
