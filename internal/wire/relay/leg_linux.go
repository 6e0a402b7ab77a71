package relay

import (
	"encoding/binary"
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
	fd     int      // negative once the socket is closed
	stream net.Conn // reads and writes plain bytes, by way of this leg

	inbox   []byte // received in this turn and not yet read; it aliases loop.in
	readErr error  // what follows the inbox
	backlog []byte // written, and not yet taken by the socket
	watched uint32
	unread  bool // the socket may have more than its last turn took

	paused   bool // it is not read, until a search for a fleet ends
	cut      bool // nothing more of what it sends is passed on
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
		l.receive(events)
		l.forward()
	}
	l.pair.awaitNext()
}

// receive reads the socket once, into the inbox.
func (l *leg) receive(events uint32) {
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
}

// begin passes on what was read before the loop had the socket.
func (l *leg) begin(early []byte) {
	if l.fd < 0 { // the call is held
		l.pair.tunnel.search()
		return
	}
	l.pair.loop.add(l)
	l.deliver(early, nil)
	// crypto/tls may hold records too, of which the socket will never tell.
	l.forward()
}

// forward passes on all that the stream can give without the socket.
func (l *leg) forward() {
	if isOneRecord(l.inbox) {
		l.forwardRecord()
		if len(l.inbox) == 0 {
			return
		}
	}
	l.forwardAll()
}

// forwardRecord reads the stream once. Nearly every frame comes as one TLS record,
// and a second read would only find that there is no more.
func (l *leg) forwardRecord() {
	out := l.pair.loop.out[:]
	n, err := l.stream.Read(out)
	if errors.Is(err, os.ErrDeadlineExceeded) { // the record held no data
		err = nil
	}
	l.deliver(out[:n], err)
}

// forwardAll reads the stream until it has no more, and writes as seldom as it can.
func (l *leg) forwardAll() {
	out := l.pair.loop.out[:]
	for l.sending() {
		var filled int
		var err error
		for err == nil && filled < len(out) {
			var n int
			n, err = l.stream.Read(out[filled:])
			filled += n
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			l.deliver(out[:filled], nil)
			return
		}
		l.deliver(out[:filled], err)
	}
}

// isOneRecord reports whether p is exactly one TLS record of application data. The middle
// of a record looks like one once in 2^40 times, and the rest then waits for the next frame.
func isOneRecord(p []byte) bool {
	const header = 5
	return len(p) > header && string(p[:3]) == "\x17\x03\x03" && int(binary.BigEndian.Uint16(p[3:])) == len(p)-header
}

func (l *leg) sending() bool { return l.fd >= 0 && !l.finished }

// deliver gives one read to the tunnel, and does as it says.
func (l *leg) deliver(p []byte, err error) {
	t := l.pair.tunnel
	out, next := t.pass(l.side, p, err, l.pair.loop.now)
	l.peer().put(out)
	t.listen(l.side, l.pair.loop.now)
	switch next {
	case carryOn:
	case endOutput:
		l.cut = true
	case pauseInput:
		l.paused = true
	case answerCarrier:
		t.emptyOutbox(l.put)
	case changeFleet:
		l.put(t.takeFarewell())
		l.close()
		t.search()
		return
	}
	if err != nil {
		l.finish(err)
	}
}

func (l *leg) finish(err error) {
	l.finished, l.inbox = true, nil
	l.pair.tunnel.finish(l.side, err)
}

// put writes to the leg's stream. A broken leg drops it, but the other is still
// read: unread input would turn our close into a reset.
func (l *leg) put(p []byte) {
	if len(p) == 0 || l.broken {
		return
	}
	if _, err := l.stream.Write(p); err != nil {
		l.fail(err)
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
		l.pair.tunnel.finish(l.side, errBacklog) // reading would never find this end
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
	l.pair.tunnel.writeFailed(l.side, err)
}

// close leaves a leg that takes nothing and waits for nothing.
func (l *leg) close() {
	if l.fd < 0 {
		return
	}
	// Closing is not enough while a child being started shares the descriptor.
	_ = l.watch(0)
	l.pair.loop.remove(l)
	_ = unix.Close(l.fd)
	l.fd, l.inbox, l.backlog = -1, nil, nil
	l.broken, l.shut = true, true
}

// passOnEnd closes our sending side once the other leg has no more for it and all
// that it had has left.
func (l *leg) passOnEnd() {
	from := l.peer()
	if moreToCome := !from.finished && !from.cut; l.shut || moreToCome {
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
	if l.sending() && !l.paused && len(l.peer().backlog) == 0 {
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
	l.pair.tunnel.stalls[l.side].set(events&writable != 0, l.pair.loop.now)
	return unix.EpollCtl(l.pair.loop.epoll, op, l.fd, &unix.EpollEvent{Events: events | unix.EPOLLET, Fd: int32(l.fd)})
}
