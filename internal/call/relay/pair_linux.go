package relay

import (
	"bytes"

	"golang.org/x/sys/unix"
)

// pair is the pump of one call in an event loop. The loop's lock guards it.
type pair struct {
	loop   *loop
	tunnel *Tunnel
	legs   [2]leg
	early  [2][]byte // read before the relay began
	over   bool
}

// newPair moves both sockets out of Go's poller, or returns nil.
func newPair(l *loop, t *Tunnel, ends [2]End) pump {
	p := &pair{loop: l, tunnel: t}
	var sockets [2]*Socket
	for side, end := range ends {
		socket, ok := socketOf(end.Conn)
		fd := -1
		if ok {
			_ = socket.control(func(old uintptr) { fd, _ = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
		}
		if fd < 0 {
			if Side(side) == Fleet {
				_ = unix.Close(p.legs[Carrier].fd)
			}
			return nil
		}
		sockets[side], p.early[side] = socket, bytes.Clone(end.Buffered)
		p.legs[side] = leg{pair: p, side: Side(side), fd: fd, stream: end.Conn}
	}
	for side, socket := range sockets {
		_ = socket.Conn.Close() // the duplicate keeps the connection open
		socket.wire = &p.legs[side]
	}
	l.calls.Add(1)
	return p
}

func (p *pair) start() {
	p.loop.mu.Lock()
	defer p.loop.mu.Unlock()
	if p.over {
		return
	}
	defer p.tunnel.contain(p.release)
	p.loop.now = p.loop.clock()
	for side := range p.legs {
		leg := &p.legs[side]
		p.loop.add(leg)
		leg.deliver(p.early[side])
		// crypto/tls may hold records too, of which the socket will never tell.
		leg.forward()
	}
	p.early = [2][]byte{}
	p.settle()
}

// settle passes on ends of input, and then waits for what each leg needs next.
func (p *pair) settle() {
	carrier, fleet := &p.legs[Carrier], &p.legs[Fleet]
	carrier.passOnEnd()
	fleet.passOnEnd()
	if carrier.shut && fleet.shut {
		p.release()
		return
	}
	for side := range p.legs {
		if err := p.legs[side].watch(p.legs[side].wanted()); err != nil {
			p.tunnel.blame("cannot watch a socket: " + err.Error())
			p.release()
			return
		}
	}
}

func (p *pair) inspect(side Side) condition {
	p.loop.mu.Lock()
	defer p.loop.mu.Unlock()
	if p.over {
		return condition{}
	}
	return inspectSocket(p.legs[side].fd)
}

func (p *pair) close() {
	p.loop.mu.Lock()
	defer p.loop.mu.Unlock()
	p.release()
}

func (p *pair) release() {
	if p.over {
		return
	}
	p.over = true
	for side := range p.legs {
		leg := &p.legs[side]
		// Closing is not enough while a child being started shares the descriptor.
		_ = leg.watch(0)
		p.loop.remove(leg)
		_ = unix.Close(leg.fd)
		leg.inbox, leg.backlog = nil, nil
	}
	p.loop.calls.Add(-1)
	p.tunnel.closed()
}
