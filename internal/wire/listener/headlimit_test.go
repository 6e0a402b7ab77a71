package listener

import (
	"log/slog"
	"net"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
)

// endless is a connection that always has more to read, until it is closed.
type endless struct {
	tcpConn
	closed bool
}

func (c *endless) Read(p []byte) (int, error) {
	if c.closed {
		return 0, net.ErrClosed
	}
	return len(p), nil
}

func (c *endless) Close() error {
	c.closed = true
	return nil
}

func TestAFloodOfLargeHeadsClosesOnlyItsOwn(t *testing.T) {
	p := newPendingConns(metrics.New(), slog.New(slog.DiscardHandler))
	sendLarge := func(from string) (*endless, *pendingConn) {
		tcp := &endless{}
		limited := &headLimitConn{tcpConn: tcp, peer: &net.TCPAddr{IP: net.ParseIP(from)}}
		conn := &relay.Socket{Conn: limited}
		p.add(t.Context(), conn)
		t.Cleanup(func() { p.track(conn, http.StateClosed) })
		for range 2 {
			_, err := limited.Read(make([]byte, usualRequest+1))
			require.NoError(t, err)
		}
		return tcp, limited.owner
	}
	t.Cleanup(func() { assert.Empty(t, p.large) })

	early, _ := sendLarge("192.0.2.1")
	waiting, call := sendLarge("192.0.2.66")
	call.admit()
	var flood []*endless
	for range 2 * maxLarge {
		conn, _ := sendLarge("192.0.2.66")
		flood = append(flood, conn)
	}
	late, _ := sendLarge("192.0.2.2")

	assert.False(t, early.closed, "a carrier that came before the flood")
	assert.False(t, late.closed, "one that came during it")
	assert.False(t, waiting.closed, "an admitted call from the flood's address")
	const carriers = 2 // the admitted call no longer counts
	for i, conn := range flood {
		assert.Equal(t, i < maxLarge+carriers, conn.closed, "connection %d", i)
	}
}
