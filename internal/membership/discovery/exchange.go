package discovery

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	// tcpGrace is how long an answer over UDP waits for a fuller one over TCP.
	tcpGrace = 2 * time.Second
	// maxDatagram is well above the size that the resolver asks for.
	maxDatagram = 4096
	// nearlyFull leaves less of a message's 64 KiB than one more SRV record may need,
	// with its target's addresses.
	nearlyFull = math.MaxUint16 - 1024
)

// Why an answer may lack records.
const (
	cutForSize = "the answer does not fit in one DNS message: spread the fleets over several names"
	cutForTCP  = "the name server does not answer over TCP, and UDP may not carry the whole answer"
)

// response is what a name server said to one question.
type response struct {
	message []byte
	header  dnsmessage.Header
	records int    // of the type that was asked for
	cut     string // why it may lack some
	err     error  // no message came
}

// failure is nil if the server knew the answer, even if that is "no such name".
func (r response) failure() error {
	switch {
	case r.err != nil:
		return r.err
	case r.header.RCode == dnsmessage.RCodeSuccess, r.header.RCode == dnsmessage.RCodeNameError:
		return nil
	default:
		return errors.New("server misbehaving") // as package net words it
	}
}

// askWhole asks over TCP and UDP at once, and prefers TCP: Consul, for one, drops
// records to fit a datagram and does not say so.
func (c *client) askWhole(ctx context.Context, server string, query []byte) response {
	tcp, udp := start(ctx, "tcp", server, query), start(ctx, "udp", server, query)
	var (
		short   response
		overdue <-chan time.Time
	)
	for tcp != nil || udp != nil {
		select {
		case whole := <-tcp:
			tcp = nil
			if whole.failure() == nil {
				c.takesTCP.Store(server, true)
				return whole
			}
		case short = <-udp:
			udp = nil
			switch {
			case short.header.Truncated: // only TCP can help
			case short.failure() == nil && short.records == 0:
				return short
			default:
				overdue = time.After(tcpGrace)
			}
		case <-overdue:
			tcp = nil
		}
	}
	if short.header.Truncated || c.hasTakenTCP(server) {
		short.cut = cutForTCP
	}
	return short
}

// askLightly is askWhole for an SRV target. There may be thousands, most with one
// address, and a connection for each would use up the local ports.
func (c *client) askLightly(ctx context.Context, server string, query []byte) response {
	short := exchange(ctx, "udp", server, query)
	mayBeTrimmed := short.records > 1 && c.hasTakenTCP(server)
	if short.header.Truncated || mayBeTrimmed {
		return c.askWhole(ctx, server, query)
	}
	return short
}

func (c *client) hasTakenTCP(server string) bool {
	_, has := c.takesTCP.Load(server)
	return has
}

func start(ctx context.Context, network, server string, query []byte) <-chan response {
	result := make(chan response, 1)
	go func() { result <- exchange(ctx, network, server, query) }()
	return result
}

func exchange(ctx context.Context, network, server string, query []byte) response {
	conn, err := new(net.Dialer).DialContext(ctx, network, server)
	if err != nil {
		return response{err: err}
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	if network == "udp" {
		return overUDP(conn, query)
	}
	return overTCP(conn, query)
}

func overUDP(conn net.Conn, query []byte) response {
	_, err := conn.Write(query)
	for buffer := make([]byte, maxDatagram); err == nil; {
		var n int
		n, err = conn.Read(buffer)
		if r := parseResponse(buffer[:n], query); r.err == nil { // anything else is not for us
			return r
		}
	}
	return response{err: err}
}

func overTCP(conn net.Conn, query []byte) response {
	if err := writeMessage(conn, query); err != nil {
		return response{err: err}
	}
	message, err := readMessage(conn)
	if err != nil {
		return response{err: err}
	}
	r := parseResponse(message, query)
	if r.header.Truncated || len(message) > nearlyFull {
		r.cut = cutForSize
	}
	return r
}

func parseResponse(message, query []byte) response {
	var parser dnsmessage.Parser
	asked, question := parseQuestion(query)
	header, err := parser.Start(message)
	if err != nil || !header.Response || header.ID != asked.ID || parser.SkipAllQuestions() != nil {
		return response{err: errors.New("the answer is not valid DNS")}
	}
	r := response{message: message, header: header}
	for {
		record, err := parser.AnswerHeader()
		if err != nil || parser.SkipAnswer() != nil {
			return r
		}
		if record.Type == question.Type {
			r.records++
		}
	}
}

// parseQuestion reads a query of package net's making, which is valid.
func parseQuestion(query []byte) (dnsmessage.Header, dnsmessage.Question) {
	var parser dnsmessage.Parser
	header, _ := parser.Start(query)
	question, _ := parser.Question()
	return header, question
}

// On a stream, each message follows its length.
func writeMessage(w io.Writer, message []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
	return err
}

func readMessage(r io.Reader) ([]byte, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	message := make([]byte, length)
	_, err := io.ReadFull(r, message)
	return message, err
}
