package relay

import (
	"bytes"
	"io"

	"golang.org/x/sys/unix"
)

// pair is the pump of one call in an event loop. The loop's lock guards it.
type pair struct {
	loop    *loop
	tunnel  *Tunnel
	legs    [2]leg
	early   [2][]byte // read before the relay began
	started bool
	over    bool
}

// newPair moves both sockets out of Go's poller, or returns nil.
func newPair(l *loop, t *Tunnel, ends [2]End) pump {
	carrier := duplicate(ends[Carrier])
	if carrier < 0 {
		return nil
	}
	fleet := duplicate(ends[Fleet])
	if fleet < 0 && ends[Fleet].Conn != nil {
		_ = unix.Close(carrier)
		return nil
	}
	p := &pair{loop: l, tunnel: t}
	for side, fd := range [...]int{Carrier: carrier, Fleet: fleet} {
		p.adopt(Side(side), ends[side], fd)
		p.early[side] = bytes.Clone(ends[side].Buffered)
	}
	l.calls.Add(1)
	return p
}

// duplicate returns a descriptor for end's socket that Go's poller does not know, or -1.
func duplicate(end End) int {
	fd := -1
	if socket, ok := socketOf(end.Conn); ok {
		_ = socket.control(func(old uintptr) { fd, _ = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	}
	return fd
}

// adopt puts a leg on the duplicate fd beneath end's stream.
func (p *pair) adopt(side Side, end End, fd int) {
	if end.Conn == nil {
		p.legs[side] = leg{pair: p, side: side, fd: -1, broken: true, shut: true}
		return
	}
	p.legs[side] = leg{pair: p, side: side, fd: fd, stream: end.Conn}
	socket, _ := socketOf(end.Conn)
	socket.handTo(&p.legs[side])
}

// turn does work on a live pair from outside its loop.
func (p *pair) turn(work func()) {
	p.loop.mu.Lock()
	defer p.loop.mu.Unlock()
	if p.over {
		return
	}
	defer p.tunnel.contain(p.release)
	p.loop.now = p.loop.clock()
	work()
	if p.started && !p.over {
		p.awaitNext()
	}
}

func (p *pair) start() {
	p.turn(func() {
		for side := range p.legs {
			p.legs[side].begin(p.early[side])
		}
		p.early, p.started = [2][]byte{}, true
	})
}

func (p *pair) wake() {
	p.turn(func() {
		for side := range p.legs {
			if leg := &p.legs[side]; p.started && leg.sending() {
				leg.deliver(nil, nil)
			}
		}
	})
}

func (p *pair) replaceFleet(next End) (replaced bool) {
	p.turn(func() {
		fd := duplicate(next)
		if fd < 0 {
			return
		}
		var replay [][]byte
		if replay, replaced = p.tunnel.takeOver(); !replaced {
			_ = unix.Close(fd)
			return
		}
		p.adopt(Fleet, next, fd)
		for _, chunk := range replay {
			p.legs[Fleet].put(chunk)
		}
		p.tunnel.emptyOutbox(p.legs[Carrier].put)
		p.legs[Carrier].paused = false
		p.legs[Fleet].begin(next.Buffered)
	})
	return replaced
}

func (p *pair) passOnFailure() {
	p.turn(func() {
		p.legs[Carrier].put(p.tunnel.giveUp())
		p.legs[Carrier].paused = false
		p.legs[Fleet].finish(io.EOF)
	})
}

func (p *pair) sendOutbox() { p.turn(func() { p.tunnel.emptyOutbox(p.legs[Carrier].put) }) }

// awaitNext passes on ends of input, and then waits for what each leg needs next.
func (p *pair) awaitNext() {
	carrier, fleet := &p.legs[Carrier], &p.legs[Fleet]
	carrier.passOnEnd()
	fleet.passOnEnd()
	if carrier.shut && fleet.shut && carrier.finished && fleet.finished {
		p.release()
		return
	}
	for side := range p.legs {
		if err := p.legs[side].watch(p.legs[side].wanted()); err != nil {
			p.tunnel.record(ourFault("cannot watch a socket: " + err.Error()))
			p.release()
			return
		}
	}
}

func (p *pair) inspect(side Side) condition {
	p.loop.mu.Lock()
	defer p.loop.mu.Unlock()
	if p.legs[side].fd < 0 {
		return condition{}
	}
	return inspectSocket(p.legs[side].fd)
}

func (p *pair) close() { p.turn(p.release) }

func (p *pair) release() {
	if p.over {
		return
	}
	p.over = true
	tcp := [2]*TCP{measureSocket(p.legs[Carrier].fd), measureSocket(p.legs[Fleet].fd)}
	for side := range p.legs {
		p.legs[side].close()
	}
	p.loop.calls.Add(-1)
	p.tunnel.closed(tcp)
}
