package proxy

import (
	"net/http"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/call/dial"
	"callgate/internal/call/httpwire"
	"callgate/internal/call/relay"
)

// writeTimeout bounds the sending of an answer to a carrier.
const writeTimeout = 10 * time.Second

// requestHead returns the maker of the request that each fleet is to get. That does
// not keep r, and may be called from any goroutine.
func (p *Proxy) requestHead(r *http.Request, c *call) func(balancer.Target) []byte {
	// Hop-by-hop fields go first, so that a caller cannot name ours as such.
	header := httpwire.Forward(r, p.TrustedProxies)
	header["X-Request-Id"] = []string{c.ID}
	head := append(make([]byte, 0, 512), "GET "...)
	head = append(append(head, r.RequestURI...), " HTTP/1.1\r\nHost: "...)
	hostStart, hostEnd := len(head), len(head)+len(r.Host)
	head = append(append(head, r.Host...), "\r\n"+upgradeFields...)
	head = httpwire.AppendFields(head, header)
	return func(target balancer.Target) []byte {
		if !p.OwnHost {
			return head
		}
		return slices.Concat(head[:hostStart], []byte(dial.Authority(target)), head[hostEnd:])
	}
}

const upgradeFields = "Upgrade: websocket\r\nConnection: Upgrade\r\n"

// switchProtocols takes the carrier's connection from net/http and sends it a 101
// with the fleet's header.
func switchProtocols(w http.ResponseWriter, header http.Header) (relay.End, error) {
	head := append(make([]byte, 0, 256), "HTTP/1.1 101 Switching Protocols\r\n"+upgradeFields...)
	header = httpwire.EndToEnd(header)
	delete(header, "Content-Length") // a client that believed it would take frames for a body
	head = httpwire.AppendFields(head, header)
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
