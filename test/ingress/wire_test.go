package ingress

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const (
	upgradeFields = "Upgrade: websocket\r\nConnection: Upgrade\r\n" +
		"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n"
	switching = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
		"Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\n"

	// Both say "hello". A carrier's frames are masked, here with zeros.
	carrierFrame = "\x81\x85\x00\x00\x00\x00hello"
	fleetFrame   = "\x81\x05hello"
)

// upgrade returns an ordinary WebSocket request for target.
func upgrade(target string, fields ...string) string {
	return withFields("GET "+target+" HTTP/1.1\r\nHost: calls.example.com\r\n"+upgradeFields+"\r\n", fields...)
}

func withFields(head string, fields ...string) string {
	head = strings.TrimSuffix(head, "\r\n")
	for _, field := range fields {
		head += field + "\r\n"
	}
	return head + "\r\n"
}

// padded returns head with a field that brings it to exactly size bytes.
func padded(head string, size int) string {
	const name = "X-Padding: "
	return withFields(head, name+strings.Repeat("x", size-len(head)-len(name)-len("\r\n")))
}

// end is a carrier's or a fleet's connection, spoken byte for byte.
type end struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
}

func newEnd(t testing.TB, conn net.Conn) *end {
	_ = conn.SetDeadline(time.Now().Add(2 * harness.Patience))
	return &end{Conn: conn, t: t, reader: bufio.NewReader(conn)}
}

// dialTCP connects without TLS.
func dialTCP(t testing.TB, address string) *end {
	t.Helper()
	conn, err := net.DialTimeout("tcp", address, harness.Patience)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return newEnd(t, conn)
}

func dialTLS(p *harness.Process, config *tls.Config) *end {
	p.T.Helper()
	conn := tls.Client(dialTCP(p.T, p.HTTPS).Conn, config)
	require.NoError(p.T, conn.Handshake())
	return newEnd(p.T, conn)
}

// ask sends request, in one write, on a new connection to the HTTPS listener.
func ask(p *harness.Process, request string) *end {
	p.T.Helper()
	config := p.TLS()
	config.CurvePreferences, config.DynamicRecordSizingDisabled = []tls.CurveID{tls.X25519}, true
	return dialTLS(p, config).send(request)
}

func (e *end) send(text string) *end {
	e.t.Helper()
	_, err := io.WriteString(e, text)
	require.NoError(e.t, err)
	return e
}

func (e *end) closeWrite() {
	e.t.Helper()
	conn, ok := e.Conn.(interface{ CloseWrite() error })
	require.True(e.t, ok)
	require.NoError(e.t, conn.CloseWrite())
}

func (e *end) expect(text string) {
	e.t.Helper()
	got := make([]byte, len(text))
	_, err := io.ReadFull(e.reader, got)
	require.NoError(e.t, err)
	require.True(e.t, text == string(got), "got %.200q, want %.200q", got, text)
}

// expectEnd requires a close or a reset, with nothing before it.
func (e *end) expectEnd() {
	e.t.Helper()
	rest, err := io.ReadAll(e.reader)
	require.False(e.t, errors.Is(err, os.ErrDeadlineExceeded), "the connection stayed open")
	require.Empty(e.t, string(rest))
}

// readHead returns a head as it was spelt.
func (e *end) readHead() (string, error) {
	var head strings.Builder
	for {
		line, err := e.reader.ReadString('\n')
		if head.WriteString(line); err != nil || line == "\r\n" {
			return head.String(), err
		}
	}
}

func (e *end) response() harness.Response {
	e.t.Helper()
	response, err := http.ReadResponse(e.reader, nil)
	require.NoError(e.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(e.t, err)
	return harness.Response{Status: response.StatusCode, Header: response.Header, Body: string(body)}
}

func (e *end) expectStatus(status int) {
	e.t.Helper()
	require.Equal(e.t, status, e.response().Status)
}
