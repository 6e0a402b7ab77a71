// Package nameserver is a DNS server on loopback whose answers a test can change.
package nameserver

import (
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/require"
)

// Server answers over UDP and TCP. A name that was not set does not exist.
type Server struct {
	// Addr is the server's host:port.
	Addr string

	servers []*dns.Server

	mu      sync.Mutex
	records map[string][]dns.RR // by canonical name
	rcode   int
	queries int
	edit    Edit
}

// Start starts a server on a free port. It stops with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	s, err := Listen("127.0.0.1:0")
	for tries := 1; err != nil && tries < 20; tries++ { // a port that is free for TCP may be taken for UDP
		s, err = Listen("127.0.0.1:0")
	}
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

// Listen starts a server at addr. The caller must close it.
func Listen(addr string) (*Server, error) {
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenPacket("udp", tcp.Addr().String())
	if err != nil {
		_ = tcp.Close()
		return nil, err
	}
	s := &Server{Addr: tcp.Addr().String(), servers: []*dns.Server{{Listener: tcp}, {PacketConn: udp}}, records: map[string][]dns.RR{}}
	for _, server := range s.servers {
		started := make(chan struct{})
		server.Handler, server.NotifyStartedFunc = dns.HandlerFunc(s.answer), func() { close(started) }
		go func() { _ = server.ActivateAndServe() }() // ends with Close
		<-started
	}
	return s, nil
}

// Close stops the server.
func (s *Server) Close() {
	for _, server := range s.servers {
		_ = server.Shutdown()
	}
}

// Set makes a name resolve to these IP addresses, in this order. With none, it does not exist.
// The name * stands for every name that was not set.
func (s *Server) Set(name string, addresses ...string) {
	var records []dns.RR
	for _, text := range addresses {
		if addr := netip.MustParseAddr(text); addr.Is4() {
			records = append(records, &dns.A{Hdr: header(name, dns.TypeA), A: addr.AsSlice()})
		} else {
			records = append(records, &dns.AAAA{Hdr: header(name, dns.TypeAAAA), AAAA: addr.AsSlice()})
		}
	}
	s.put(name, records)
}

// SetSRV gives a name these SRV records.
func (s *Server) SetSRV(name string, targets ...net.SRV) {
	var records []dns.RR
	for _, t := range targets {
		records = append(records, &dns.SRV{
			Hdr: header(name, dns.TypeSRV), Priority: t.Priority, Weight: t.Weight, Port: t.Port, Target: dns.Fqdn(t.Target),
		})
	}
	s.put(name, records)
}

// Fail answers every query with a code such as [dns.RcodeServerFailure]. Zero ends that.
func (s *Server) Fail(rcode int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rcode = rcode
}

// Edit changes a reply that is about to go over "udp" or "tcp". If it returns false, none is sent.
type Edit func(network string, reply *dns.Msg) (send bool)

// Misbehave puts every reply through edit. Nil ends that.
func (s *Server) Misbehave(edit Edit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.edit = edit
}

// Queries returns how many queries have come.
func (s *Server) Queries() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queries
}

func header(name string, kind uint16) dns.RR_Header {
	return dns.RR_Header{Name: dns.CanonicalName(name), Rrtype: kind, Class: dns.ClassINET}
}

func (s *Server) put(name string, records []dns.RR) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records[dns.CanonicalName(name)] = records
}

func (s *Server) answer(w dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.RecursionAvailable = true, true
	question := query.Question[0] // the server has refused any other number

	s.mu.Lock()
	s.queries++
	records, found := s.records[dns.CanonicalName(question.Name)]
	if !found {
		records = s.records["*."]
	}
	reply.Rcode = s.rcode
	edit := s.edit
	s.mu.Unlock()

	if reply.Rcode == dns.RcodeSuccess && len(records) == 0 {
		reply.Rcode = dns.RcodeNameError
	}
	for _, record := range records {
		if reply.Rcode == dns.RcodeSuccess && record.Header().Rrtype == question.Qtype {
			record = dns.Copy(record)
			record.Header().Name = question.Name
			reply.Answer = append(reply.Answer, record)
		}
	}
	network := w.LocalAddr().Network()
	if edit != nil && !edit(network, reply) {
		return
	}
	if network == "udp" {
		reply.Truncate(dns.MinMsgSize)
	} else {
		reply.Truncate(dns.MaxMsgSize)
	}
	_ = w.WriteMsg(reply) // the client reports a lost answer
}
