package relay

import (
	"errors"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

const (
	readable = unix.EPOLLIN | unix.EPOLLRDHUP
	writable = unix.EPOLLOUT
	// Relayed bytes never come near this. Replies to a peer that asks for new TLS
	// keys, and reads none of them, would.
	maxBacklog = 256 << 10
)

var errBacklog = errors.New("it reads nothing of what it asks for")

// leg is one socket of a pair, and the [wire] beneath its TLS.
type leg struct {
	pair   *pair
	side   Side
	fd     int
	stream net.Conn // reads and writes plain bytes, by way of this leg

	inbox   []byte // received in this turn and not yet read; it aliases loop.in
	readErr error  // what follows the inbox
	backlog []byte // written, and not yet taken by the socket
	watched uint32
	unread  bool // the socket may have more than its last turn took

	finished bool // it will send no more
	broken   bool // it can take no more
	notified bool // the other's end is on its way to it
	shut     bool // and has been handed to the kernel
}

func (l *leg) peer() *leg { return &l.pair.legs[l.side.other()] }

// serve gives the leg its turn.
func (l *leg) serve(events uint32) {
	defer l.pair.tunnel.contain(l.pair.release)
	if len(l.backlog) > 0 {
		l.flush()
	}
	if events&^writable != 0 && l.wanted()&readable != 0 {
		switch n, errno := receive(l.fd, l.pair.loop.in[:]); {
		case errno == unix.EAGAIN:
		case errno != 0:
			l.readErr = errno
		case n == 0:
			l.readErr = io.EOF
		default:
			l.inbox = l.pair.loop.in[:n]
			// No new edge will tell of what is left, or of an end behind it.
			l.unread = n == turnSize || events&^(unix.EPOLLIN|writable) != 0
		}
		l.forward()
	}
	l.pair.settle()
}

// forward passes on all that the stream can give without the socket.
func (l *leg) forward() {
	out := l.pair.loop.out[:]
	for {
		var filled int
		var err error
		for err == nil && filled < len(out) {
			var n int
			n, err = l.stream.Read(out[filled:])
			filled += n
		}
		l.deliver(out[:filled])
		if err == nil {
			continue
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			l.finished, l.inbox = true, nil
			l.pair.tunnel.finish(l.side, err)
		}
		return
	}
}

// deliver writes what this leg said to the other. It is dropped if the other is
// broken, but reading goes on: unread input would turn our close into a reset.
func (l *leg) deliver(p []byte) {
	if len(p) == 0 {
		return
	}
	l.pair.tunnel.hear(l.side, len(p), l.pair.loop.now)
	if to := l.peer(); !to.broken {
		if _, err := to.stream.Write(p); err != nil {
			to.fail(err)
		}
	}
}

// read reports an empty inbox as a timeout, the one error that crypto/tls survives.
func (l *leg) read(p []byte) (int, error) {
	switch {
	case len(l.inbox) > 0:
		n := copy(p, l.inbox)
		l.inbox = l.inbox[n:]
		return n, nil
	case l.readErr != nil:
		return 0, l.readErr
	default:
		return 0, os.ErrDeadlineExceeded
	}
}

// write keeps what the socket will not take, as crypto/tls survives no short write.
func (l *leg) write(p []byte) (int, error) {
	rest := p
	if len(l.backlog) == 0 {
		rest = l.send(p)
	}
	l.backlog = append(l.backlog, rest...)
	if len(l.backlog) > maxBacklog {
		l.fail(errBacklog)
	}
	return len(p), nil
}

func (l *leg) flush() {
	l.backlog = l.send(l.backlog)
}

// send returns what is left of p, or nil.
func (l *leg) send(p []byte) []byte {
	if l.broken || len(p) == 0 {
		return nil
	}
	switch n, errno := send(l.fd, p); {
	case errno == unix.EAGAIN:
		return p
	case errno != 0:
		l.fail(errno)
	case n < len(p):
		return p[n:]
	}
	return nil
}

func (l *leg) fail(err error) {
	l.broken, l.backlog = true, nil
	l.pair.tunnel.finish(l.side, err)
}

// passOnEnd closes our sending side once the other leg has finished and all it
// sent has left.
func (l *leg) passOnEnd() {
	if l.shut || !l.peer().finished {
		return
	}
	if !l.notified {
		l.notified = true
		notifyClose(l.stream)
	}
	if len(l.backlog) == 0 {
		l.shut = true
		_ = unix.Shutdown(l.fd, unix.SHUT_WR) // fails only if this side has gone too
	}
}

// wanted returns the events to wait for. Backpressure is simply not reading
// while the other leg has a backlog.
func (l *leg) wanted() uint32 {
	var events uint32
	if !l.finished && len(l.peer().backlog) == 0 {
		events |= readable
	}
	if len(l.backlog) > 0 {
		events |= writable
	}
	return events
}

// watch sets the events to wait for. They are edge-triggered, which spares the kernel
// a second look at each socket; setting them anew makes it look once more.
func (l *leg) watch(events uint32) error {
	op := unix.EPOLL_CTL_MOD
	switch {
	case events == l.watched && (events == 0 || !l.unread):
		return nil
	case events == 0:
		op = unix.EPOLL_CTL_DEL
	case l.watched == 0:
		op = unix.EPOLL_CTL_ADD
	}
	l.watched, l.unread = events, false
	l.pair.tunnel.blocked[l.side].Store(events&writable != 0)
	return unix.EpollCtl(l.pair.loop.epoll, op, l.fd, &unix.EpollEvent{Events: events | unix.EPOLLET, Fd: int32(l.fd)})
}
