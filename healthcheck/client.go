package healthcheck

import (
	"bytes"
	"context"
	"errors"
	"hash/maphash"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"syscall"
	"time"

	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
)

const (
	maxBody       = 1 << 20
	maxKeptBuffer = 16 << 10
	// A connection is made anew about this often, so that a new address, a dead
	// listener or a bad certificate shows.
	connectionLife = 30 * time.Second
	// When only the status counts, the body is read just to keep the connection.
	unneededBodyWait = 100 * time.Millisecond
)

var errBodyTooLarge = errors.New("the body is larger than 1 MiB")

// Dialer reaches the fleet to be probed.
type Dialer interface {
	// DialProbe opens a connection, which the caller closes.
	DialProbe(ctx context.Context) (net.Conn, error)
	// Authority returns the Host header to send.
	Authority() string
}

// Probe asks a fleet once, on a new connection. The error, if any, is why no
// response came; the verdict has it in an operator's words.
func Probe(ctx context.Context, dialer Dialer, rule Rule, timeout time.Duration) (Verdict, error) {
	c := newClient(dialer, rule, timeout)
	defer c.disconnect()
	return c.probe(ctx)
}

// client probes one fleet over one kept-alive connection. An http.Transport
// would spend two goroutines and several wake-ups on each.
type client struct {
	dialer  Dialer
	rule    Rule
	timeout time.Duration
	request []byte

	conn    net.Conn // nil between connections
	reader  *httpwire.ResponseReader
	life    time.Duration
	renewAt time.Time
	unwatch func() bool
	body    bytes.Buffer
	seed    maphash.Seed
	last    judged
}

func newClient(dialer Dialer, rule Rule, timeout time.Duration) *client {
	return &client{dialer: dialer, rule: rule, timeout: timeout, request: rule.request(dialer.Authority()), seed: maphash.MakeSeed(), life: connectionLife}
}

func (c *client) probe(ctx context.Context) (Verdict, error) {
	now := time.Now()
	deadline := now.Add(c.timeout)
	status, err := c.fetch(ctx, now, deadline)
	if err != nil {
		c.disconnect()
		return Verdict{Reason: dial.Reason(err)}, err
	}
	verdict := c.judge(status, c.body.Bytes())
	if c.body.Cap() > maxKeptBuffer {
		c.body = bytes.Buffer{}
	}
	return verdict, nil
}

// judged is a response and its verdict.
type judged struct {
	status  int
	body    uint64 // its hash
	verdict Verdict
}

// judge spares a fleet that has not changed the parsing, which is most of a probe's garbage.
func (c *client) judge(status int, body []byte) Verdict {
	hash := maphash.Bytes(c.seed, body)
	if status != c.last.status || hash != c.last.body {
		c.last = judged{status, hash, c.rule.Judge(status, body)}
		c.last.verdict.Remedy = c.rule.remedy(status, body, c.last.verdict)
	}
	return c.last.verdict
}

func (c *client) fetch(ctx context.Context, now, deadline time.Time) (status int, err error) {
	if c.conn != nil && now.Before(c.renewAt) {
		// A fleet may close an idle connection: that is not a failure.
		if status, err := c.exchange(deadline); !closedByPeer(err) {
			return status, err
		}
	}
	c.disconnect()
	if err := c.connect(ctx, deadline); err != nil {
		return 0, err
	}
	if c.rule.Expect == ExpectConnect {
		c.disconnect()
		return 0, nil
	}
	return c.exchange(deadline)
}

func closedByPeer(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

func (c *client) connect(ctx context.Context, deadline time.Time) error {
	dialCtx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	conn, err := c.dialer.DialProbe(dialCtx)
	if err != nil {
		return err
	}
	c.conn, c.reader = conn, httpwire.NewResponseReader(conn)
	c.unwatch = context.AfterFunc(ctx, func() { _ = conn.Close() })
	// The jitter keeps a thousand fleets from shaking hands in the same second.
	c.renewAt = time.Now().Add(c.life*5/6 + rand.N(c.life/3))
	return nil
}

func (c *client) exchange(deadline time.Time) (status int, err error) {
	if err := c.conn.SetDeadline(deadline); err != nil {
		return 0, err
	}
	if _, err := c.conn.Write(c.request); err != nil {
		return 0, err
	}
	response, err := c.reader.Read(http.MethodGet)
	if err != nil {
		return 0, err
	}
	statusOnly := c.rule.Expect == ExpectStatus
	if statusOnly {
		_ = c.conn.SetDeadline(time.Now().Add(unneededBodyWait)) // if this fails, so does the read
	}
	err = c.readBody(response.Body)
	if err != nil && !statusOnly {
		return 0, err
	}
	if err != nil || response.Close {
		c.disconnect()
	}
	return response.StatusCode, nil
}

func (c *client) readBody(body io.Reader) error {
	c.body.Reset()
	n, err := c.body.ReadFrom(io.LimitReader(body, maxBody+1))
	if err == nil && n > maxBody {
		return errBodyTooLarge
	}
	return err
}

func (c *client) disconnect() {
	if c.conn != nil {
		c.unwatch()
		_ = c.conn.Close()
		c.conn, c.reader = nil, nil
	}
}
