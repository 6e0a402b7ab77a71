package handover

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/call/live"
)

const (
	// exchangeTimeout outlasts a successor that hangs, and the return from it.
	// After it an elder decides for itself.
	exchangeTimeout = takeOverTimeout + 3*time.Second
	retryPause      = 20 * time.Millisecond
)

// ControlClient is an elder's ledger: whichever process is the newest.
type ControlClient struct {
	path    string
	board   live.Lister
	settled func() bool

	// Used by one exchange at a time.
	line *line // nil while not connected
	last []balancer.Holding
}

// line is one connection to the newest process.
type line struct {
	channel *channel
	replies chan balancer.Reply
	dead    chan struct{}
}

// NewControlClient returns a link over which the newest process also reaches board.
// Once settled reports that no more calls can arrive, it only tells of those that end.
func NewControlClient(stateDir string, board live.Lister, settled func() bool) *ControlClient {
	return &ControlClient{path: socketPath(stateDir), board: board, settled: settled}
}

// Exchange implements [balancer.Ledger]. It reconnects when the newest process changes.
func (l *ControlClient) Exchange(ctx context.Context, statement balancer.Statement) (balancer.Reply, error) {
	if len(statement.Requests) == 0 && l.line.alive() && l.settled() {
		statement = balancer.Statement{
			Holdings: slices.DeleteFunc(statement.Holdings, func(h balancer.Holding) bool { return h.Calls == 0 }),
		}
		if slices.Equal(statement.Holdings, l.last) {
			return balancer.Reply{}, nil
		}
	}

	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	for {
		reply, err := l.exchange(ctx, statement)
		if err == nil {
			l.last = statement.Holdings
			return reply, nil
		}
		l.Close()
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

func (l *ControlClient) exchange(ctx context.Context, statement balancer.Statement) (balancer.Reply, error) {
	if !l.line.alive() {
		conn, err := dialUnix(l.path)
		if err != nil {
			return balancer.Reply{}, err
		}
		l.line = &line{channel: newChannel(conn), replies: make(chan balancer.Reply, 1), dead: make(chan struct{})}
		go l.line.listen(l.board)
	}
	if err := l.line.channel.send(message{PID: os.Getpid(), Statement: &statement}); err != nil {
		return balancer.Reply{}, err
	}
	select {
	case reply := <-l.line.replies:
		if len(reply.Granted) != len(statement.Requests) {
			return balancer.Reply{}, errors.New("the reply does not match the statement")
		}
		return reply, nil
	case <-l.line.dead:
		return balancer.Reply{}, errors.New("the newest process hung up")
	case <-ctx.Done():
		return balancer.Reply{}, ctx.Err()
	}
}

// Close drops the connection. No exchange may be in flight.
func (l *ControlClient) Close() {
	if l.line != nil {
		l.line.channel.close()
		l.line = nil
	}
}

func (l *line) alive() bool {
	if l == nil {
		return false
	}
	select {
	case <-l.dead:
		return false
	default:
		return true
	}
}

func (l *line) listen(board live.Lister) {
	defer close(l.dead)
	defer l.channel.close()
	for {
		m, err := l.channel.receive(0)
		switch {
		case err != nil:
			return
		case m.Reply != nil:
			l.replies <- *m.Reply
		case m.Query != nil && m.Query.HangUp != nil:
			_ = l.channel.send(message{Answer: &answer{Serial: m.Query.Serial, HungUp: board.HangUp(m.Query.HangUp...)}})
		case m.Query != nil:
			_ = l.channel.send(message{Answer: &answer{Serial: m.Query.Serial, Calls: board.List()}})
		}
	}
}

// Pause is a ledger that decides nothing, for the moment in which a process has
// stopped being its elders' ledger and is not yet an elder itself.
type Pause struct{}

// Exchange implements [balancer.Ledger].
func (Pause) Exchange(ctx context.Context, _ balancer.Statement) (balancer.Reply, error) {
	<-ctx.Done()
	return balancer.Reply{}, ctx.Err()
}
