package httpwire

import (
	"cmp"
	"context"
	"io"
	"net"
	"net/http"
)

// Dialer opens connections to one peer.
type Dialer interface {
	Dial(ctx context.Context) (net.Conn, error)
}

// NotSentError is a failure to connect: not a byte of the request has left, so
// it is safe to send elsewhere.
type NotSentError struct{ Err error }

func (e *NotSentError) Error() string { return e.Err.Error() }
func (e *NotSentError) Unwrap() error { return e.Err }

// Exchange sends request once, on a connection of its own, and returns the
// response even if that comes before the request is all written. After any error
// but a [NotSentError], the peer may have acted on the request.
//
// The connection lasts until ctx ends or the response's body is closed, which
// the caller must do. A read of request.Body may still be in progress then.
func Exchange(ctx context.Context, dialer Dialer, request *http.Request) (*http.Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, &NotSentError{err}
	}
	conn, err := dialer.Dial(ctx)
	if err != nil {
		return nil, &NotSentError{err}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })

	out := outgoing(ctx, request, cancel)
	// A peer that refuses early also stops reading. The failed write then says
	// less than its response does, and a dead connection fails the read too.
	go func() { _ = out.Write(conn) }()

	response, err := NewResponseReader(conn).Read(request.Method)
	if err != nil {
		err = cmp.Or(context.Cause(ctx), err)
		cancel(nil)
		return nil, err
	}
	response.Body = responseBody{response.Body, cancel}
	return response, nil
}

// outgoing returns request as it is to be written, with no User-Agent of net/http's.
func outgoing(ctx context.Context, request *http.Request, abort context.CancelCauseFunc) *http.Request {
	out := request.Clone(ctx)
	out.Close = true
	if out.Header == nil {
		out.Header = http.Header{}
	}
	if out.Header["User-Agent"] == nil {
		out.Header["User-Agent"] = []string{""}
	}
	if out.Body != nil && out.Body != http.NoBody {
		out.Body = io.NopCloser(requestBody{out.Body, abort})
	}
	return out
}

// requestBody ends the exchange if it breaks off, since the peer would wait for the rest.
type requestBody struct {
	source io.Reader
	abort  context.CancelCauseFunc
}

func (b requestBody) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	if err != nil && err != io.EOF {
		b.abort(err)
	}
	return n, err
}

// responseBody closes the connection, where net/http's would first read to the end.
type responseBody struct {
	io.Reader
	end context.CancelCauseFunc
}

func (b responseBody) Close() error {
	b.end(nil)
	return nil
}
