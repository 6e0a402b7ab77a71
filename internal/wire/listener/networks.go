package listener

import (
	"container/list"
	"net"
	"net/netip"
)

// closable holds the connections that may be closed to make room, by where they come
// from. Every operation takes constant time, since a flood calls them for each connection.
type closable struct {
	byNetwork map[netip.Prefix]*networkConns
	bySize    []*list.List // of *networkConns: at n, those with n+1 connections
	size      int
}

// networkConns are the closable connections from one address.
type networkConns struct {
	network netip.Prefix
	conns   list.List     // of *pendingConn, oldest first
	rank    *list.Element // in closable.bySize
}

// networkOf returns an IPv4 address, or the /64 that one IPv6 machine can fill.
func networkOf(addr net.Addr) netip.Prefix {
	tcp, _ := addr.(*net.TCPAddr)
	ip, bits := tcp.AddrPort().Addr().Unmap(), 64
	if ip.Is4() {
		bits = 32
	}
	network, _ := ip.Prefix(bits) // both lengths are valid
	return network
}

// add puts c last among its network's connections.
func (s *closable) add(c *pendingConn) {
	s.remove(c)
	from := s.byNetwork[c.network]
	if from == nil {
		from = &networkConns{network: c.network}
		s.byNetwork[c.network] = from
	}
	s.resize(from, func() { c.group, c.element = from, from.conns.PushBack(c) })
	s.size++
}

func (s *closable) remove(c *pendingConn) {
	if c.group == nil {
		return
	}
	s.resize(c.group, func() { c.group.conns.Remove(c.element) })
	c.group, c.element = nil, nil
	s.size--
}

// resize keeps from's rank true to a change of one connection.
func (s *closable) resize(from *networkConns, change func()) {
	if n := from.conns.Len(); n > 0 {
		s.bySize[n-1].Remove(from.rank)
	}
	change()
	n := from.conns.Len()
	if n > len(s.bySize) {
		s.bySize = append(s.bySize, list.New())
	}
	if n > 0 {
		from.rank = s.bySize[n-1].PushBack(from)
	} else {
		delete(s.byNetwork, from.network)
	}
	if last := len(s.bySize) - 1; s.bySize[last].Len() == 0 {
		s.bySize = s.bySize[:last]
	}
}

// oldestOfLargest returns the oldest connection of the network that has most.
func (s *closable) oldestOfLargest() *pendingConn {
	largest := s.bySize[len(s.bySize)-1].Front().Value.(*networkConns)
	return largest.conns.Front().Value.(*pendingConn)
}
