package listener

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
)

// maxKeptHead is how much of a head is kept until net/http has accepted it.
const maxKeptHead = 4096

// UnreadableHandler is a handler that hears of the requests which net/http refuses by
// itself, such as one with a bad escape in its path or with too large a head.
type UnreadableHandler interface {
	// Unreadable gets the status that was sent, and what could be made of the start of
	// the request: its Method, RequestURI, Host, Header and RemoteAddr.
	Unreadable(r *http.Request, status int)
}

// servedConn is a connection as net/http gets it, above any TLS. net/http tells nobody
// of a request that it refuses, so this keeps the start of the first one. An answer
// that is written before the handler has run is such a refusal.
type servedConn struct {
	net.Conn
	listener *listener

	head     []byte
	headRead bool // set before net/http reads from a second goroutine
}

func (c *servedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if !c.headRead {
		c.head = append(c.head, p[:min(n, maxKeptHead-len(c.head))]...)
	}
	return n, err
}

func (c *servedConn) Write(answer []byte) (int, error) {
	if handler, ok := c.listener.handler.(UnreadableHandler); ok && len(c.head) > 0 {
		request := readLeniently(string(c.head))
		request.RemoteAddr, c.head = c.RemoteAddr().String(), nil
		handler.Unreadable(request, statusOf(answer))
	}
	return c.Conn.Write(answer)
}

// forgetHead tells a request's connection that net/http has accepted the request.
func forgetHead(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		servedOf(r.Context().Value(pendingKey{}).(*pendingConn).conn).head = nil
		handler.ServeHTTP(w, r)
	})
}

// CloseWrite lets net/http deliver an answer to a caller that is still sending.
func (c *servedConn) CloseWrite() error {
	return c.Conn.(interface{ CloseWrite() error }).CloseWrite()
}

func (c *servedConn) served() *servedConn { return c }

func servedOf(conn net.Conn) *servedConn { return conn.(interface{ served() *servedConn }).served() }

// securedConn is a [servedConn] on TLS. net/http shakes hands only on a [tls.Conn] itself.
type securedConn struct{ servedConn }

// ConnectionState is asked for before the first read. After a failed handshake that read fails.
func (c *securedConn) ConnectionState() tls.ConnectionState {
	conn := c.Conn.(*tls.Conn)
	if err := conn.Handshake(); err != nil {
		// Anyone could fill the log with these.
		c.listener.server.log.Debug("TLS handshake error", slog.String("caller", c.RemoteAddr().String()), slog.Any("error", err))
		if notTLS, ok := errors.AsType[tls.RecordHeaderError](err); ok && notTLS.Conn != nil && startsAsHTTP(notTLS.RecordHeader[:]) {
			_, _ = io.WriteString(notTLS.Conn, "HTTP/1.0 400 Bad Request\r\n\r\nClient sent an HTTP request to an HTTPS server.\n")
		}
	}
	return conn.ConnectionState()
}

// startsAsHTTP reports whether start could be that of a request's method.
func startsAsHTTP(start []byte) bool {
	return !bytes.ContainsFunc(start[:len("GET")], func(r rune) bool { return r < 'A' || r > 'Z' })
}

// Bare returns a hijacked connection without what was put around it for net/http.
func Bare(conn net.Conn) net.Conn {
	if wrapped, ok := conn.(interface{ served() *servedConn }); ok {
		return wrapped.served().Conn
	}
	return conn
}

func readLeniently(head string) *http.Request {
	line, fields, _ := strings.Cut(head, "\n")
	method, target, _ := strings.Cut(strings.TrimSpace(line), " ")
	if end := strings.LastIndex(target, " HTTP/"); end >= 0 {
		target = target[:end]
	}
	r := &http.Request{Method: method, RequestURI: target, Header: http.Header{}}
	for field := range strings.Lines(fields) {
		if strings.TrimSpace(field) == "" {
			break
		}
		name, value, _ := strings.Cut(field, ":")
		r.Header.Add(name, strings.TrimSpace(value))
	}
	r.Host = r.Header.Get("Host")
	return r
}

func statusOf(answer []byte) int {
	_, rest, _ := bytes.Cut(answer, []byte(" "))
	code, _, _ := bytes.Cut(rest, []byte(" "))
	status, _ := strconv.Atoi(string(code)) // net/http has written it
	return status
}
