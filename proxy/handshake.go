package proxy

import (
	"crypto/sha1"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/listener"
	"callgate/internal/wire/relay"
)

// writeTimeout bounds the sending of an answer to a carrier.
const writeTimeout = 10 * time.Second

const (
	extensionsField = "Sec-Websocket-Extensions"
	protocolField   = "Sec-Websocket-Protocol"
)

// tryField numbers the bots that a call has been given to. The first gets none.
const tryField = "X-Callgate-Try"

// request is a call's request as fleets are to get it. It does not keep the carrier's.
type request struct {
	bot                string // with its route
	head               []byte
	hostStart, hostEnd int
	ownHost            bool
	try                int
}

func (p *Proxy) newRequest(r *http.Request, c *call) request {
	req := request{bot: c.Route + "/" + c.Bot, ownHost: c.policy.OwnHost, try: 1}
	if n, err := strconv.ParseUint(r.Header.Get(tryField), 10, 16); err == nil && httpwire.Trusted(r, p.TrustedProxies) {
		req.try = max(int(n), 1)
	}
	// Hop-by-hop fields go first, so that a caller cannot name ours as such.
	header := httpwire.Forward(r, p.TrustedProxies)
	c.policy.addOwnFields(header, r, c.ID)
	if c.policy.readsEveryMessage() {
		delete(header, extensionsField)
	}
	head := append(make([]byte, 0, 512), "GET "...)
	head = append(append(head, r.RequestURI...), " HTTP/1.1\r\nHost: "...)
	req.hostStart, req.hostEnd = len(head), len(head)+len(r.Host)
	head = append(append(head, r.Host...), "\r\n"+upgradeFields...)
	req.head = httpwire.AppendFields(head, header)
	return req
}

// addOwnFields completes the forwarded header of a call or a webhook.
func (p *Policy) addOwnFields(header http.Header, r *http.Request, id string) {
	header["X-Request-Id"] = []string{id}
	delete(header, tryField)
	if p.OwnHost {
		header[httpwire.ForwardedHost] = []string{httpwire.Host(r, p.TrustedProxies)}
	}
}

func (r request) headFor(target balancer.Target) []byte {
	head := r.head
	if r.ownHost {
		head = slices.Concat(head[:r.hostStart], []byte(dial.Authority(target)), head[r.hostEnd:])
	}
	if r.try > 1 {
		head = slices.Concat(head[:len(head)-len("\r\n")], []byte(tryField+": "+strconv.Itoa(r.try)+"\r\n\r\n"))
	}
	return head
}

const upgradeFields = "Upgrade: websocket\r\nConnection: Upgrade\r\n"

// acceptance returns the header of a 101 of our own (RFC 6455, section 4.2.2), with no
// extension. It reports false for a request that no WebSocket server would accept.
func acceptance(r *http.Request) (http.Header, bool) {
	key := r.Header.Get("Sec-Websocket-Key")
	sum := sha1.Sum([]byte(key + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
	header := http.Header{"Sec-Websocket-Accept": {base64.StdEncoding.EncodeToString(sum[:])}}
	first, _, _ := strings.Cut(r.Header.Get(protocolField), ",")
	if first = strings.TrimSpace(first); first != "" {
		header.Set(protocolField, first)
	}
	return header, key != "" && r.Header.Get("Sec-Websocket-Version") == "13"
}

// offering returns r with only those offers that the carrier has been told are agreed.
func offering(r *http.Request, agreed http.Header) *http.Request {
	narrowed := *r
	narrowed.Header = r.Header.Clone()
	delete(narrowed.Header, extensionsField)
	delete(narrowed.Header, protocolField)
	if protocol := agreed[protocolField]; protocol != nil {
		narrowed.Header[protocolField] = protocol
	}
	return &narrowed
}

// switchProtocols takes the carrier's connection from net/http and sends it a 101
// with that header.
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
	return relay.End{Conn: listener.Bare(conn), Buffered: early}, nil
}
