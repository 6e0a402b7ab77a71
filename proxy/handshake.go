package proxy

import (
	"net/http"
	"time"

	"callgate/internal/call/httpwire"
	"callgate/internal/call/relay"
)

// writeTimeout bounds the sending of an answer to a carrier.
const writeTimeout = 10 * time.Second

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

// switchProtocols takes the carrier's connection from net/http and sends it a 101
// with the fleet's header.
func switchProtocols(w http.ResponseWriter, header http.Header) (relay.End, error) {
	head := append(make([]byte, 0, 256), "HTTP/1.1 101 Switching Protocols\r\n"+upgradeFields...)
	head = httpwire.AppendFields(head, httpwire.EndToEnd(header))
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
