package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/call/dial"
	"callgate/internal/call/httpwire"
	"callgate/internal/call/relay"
	"callgate/internal/metrics"
)

// writeTimeout bounds the sending of an answer to a carrier.
const writeTimeout = 10 * time.Second

// link is a fleet's acceptance of a call.
type link struct {
	slot *balancer.Slot
	end  relay.End
	head []byte // the 101, as the carrier is to get it
}

func (l *link) close() {
	_ = l.end.Conn.Close()
	l.slot.Release()
}

// requestHead returns the request as every fleet is to get it.
func (p *Proxy) requestHead(r *http.Request, c *call) []byte {
	// Hop-by-hop fields go first, so that a caller cannot name ours as such.
	header := httpwire.Forward(r, p.TrustedProxies)
	header["X-Request-Id"] = []string{c.ID}
	head := append(make([]byte, 0, 512), "GET "...)
	head = append(append(head, r.RequestURI...), " HTTP/1.1\r\nHost: "...)
	head = append(append(head, r.Host...), "\r\n"+upgradeFields...)
	return httpwire.AppendFields(head, header)
}

const upgradeFields = "Upgrade: websocket\r\nConnection: Upgrade\r\n"

// handshake sends the request to the slot's fleet and judges the response.
func (p *Proxy) handshake(ctx context.Context, slot *balancer.Slot, head []byte) (*link, *refusal) {
	conn, err := slot.Target().Dialer.Dial(ctx)
	if err != nil {
		return nil, failure(http.StatusServiceUnavailable, metrics.ConnectFailed, err)
	}
	var accepted *link
	unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer func() {
		if unwatch(); accepted == nil {
			_ = conn.Close()
		}
	}()

	reader := httpwire.NewResponseReader(conn)
	response, err := p.ask(conn, reader, head)
	switch {
	case dial.Timeout(err):
		return nil, failure(http.StatusGatewayTimeout, metrics.TimedOut, err)
	case errors.Is(err, httpwire.ErrHeadTooLarge):
		return nil, failure(http.StatusBadGateway, "", err)
	case err != nil:
		return nil, failure(http.StatusBadGateway, metrics.NoResponse, err)
	case response.StatusCode != http.StatusSwitchingProtocols:
		return nil, passOn(httpwire.Hold(response))
	case !strings.EqualFold(response.Header.Get("Upgrade"), "websocket"):
		return nil, failure(http.StatusBadGateway, "", errors.New("switched to a protocol other than WebSocket"))
	case !unwatch():
		return nil, abandoned()
	}

	_ = conn.SetDeadline(time.Time{}) // on a broken connection the relay fails at once
	head = append(make([]byte, 0, 256), "HTTP/1.1 101 Switching Protocols\r\n"+upgradeFields...)
	accepted = &link{
		slot: slot,
		end:  relay.End{Conn: conn, Buffered: reader.Buffered()},
		head: httpwire.AppendFields(head, httpwire.EndToEnd(response.Header)),
	}
	return accepted, nil
}

func (p *Proxy) ask(conn net.Conn, reader *httpwire.ResponseReader, head []byte) (*http.Response, error) {
	if err := conn.SetDeadline(time.Now().Add(p.ResponseTimeout)); err != nil {
		return nil, err
	}
	if _, err := conn.Write(head); err != nil {
		return nil, err
	}
	return reader.Read(http.MethodGet)
}

// switchProtocols takes the carrier's connection from net/http and sends it head.
func switchProtocols(w http.ResponseWriter, head []byte) (relay.End, error) {
	conn, buffers, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return relay.End{}, err
	}
	_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // if this fails, so does the write
	if _, err := conn.Write(head); err != nil {
		_ = conn.Close()
		return relay.End{}, err
	}
	_ = conn.SetDeadline(time.Time{})
	early, _ := buffers.Peek(buffers.Reader.Buffered())
	return relay.End{Conn: conn, Buffered: early}, nil
}
