package httpwire_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/wire/httpwire"
)

// pipedPeer reads a request's head, and then does as the test says.
type pipedPeer func(net.Conn)

func (p pipedPeer) Dial(context.Context) (net.Conn, error) {
	if p == nil {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		if _, err := http.ReadRequest(bufio.NewReader(far)); err == nil {
			p(far)
		}
	}()
	return near, nil
}

func exchangeWith(ctx context.Context, t *testing.T, peer pipedPeer, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequest(http.MethodPost, "http://fleet/attach", body)
	require.NoError(t, err)
	return httpwire.Exchange(ctx, peer, request)
}

func TestExchangeReadsAResponseThatComesBeforeTheBodyIsWritten(t *testing.T) {
	t.Parallel()
	response, err := exchangeWith(t.Context(), t, func(conn net.Conn) {
		_, _ = io.WriteString(conn, "HTTP/1.1 429 Full\r\nContent-Length: 4\r\n\r\nfull")
	}, strings.NewReader(strings.Repeat("x", 1<<20)))
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	assert.Equal(t, http.StatusTooManyRequests, response.StatusCode)
	assert.Equal(t, "full", string(body))
}

func TestExchangeCallsOnlyAFailedConnectNotSent(t *testing.T) {
	t.Parallel()
	var notSent *httpwire.NotSentError
	listen := func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }

	_, err := exchangeWith(t.Context(), t, nil, nil)
	assert.ErrorAs(t, err, &notSent)

	_, err = exchangeWith(t.Context(), t, func(net.Conn) {}, nil)
	require.Error(t, err)
	assert.NotErrorAs(t, err, &notSent, "closed without an answer")

	ctx, cancel := context.WithCancel(t.Context())
	_, err = exchangeWith(ctx, t, func(conn net.Conn) { cancel(); listen(conn) }, nil)
	require.ErrorIs(t, err, context.Canceled)
	assert.NotErrorAs(t, err, &notSent, "given up on")

	_, err = exchangeWith(t.Context(), t, listen, iotest.ErrReader(io.ErrUnexpectedEOF))
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	assert.NotErrorAs(t, err, &notSent, "the body broke off")
}
