// Package httpwire speaks HTTP/1.1 on connections that its caller owns. We do so
// where net/http's client would hide what matters: whether a request may have
// been acted on, and which bytes followed a response.
package httpwire

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"math"
	"net/http"
)

// MaxHead is the limit on a request's or a response's head.
const MaxHead = 64 << 10

// bufferSize fits a usual head; a larger one is read in several pieces.
const bufferSize = 1024

// ErrHeadTooLarge is a response whose head, with any interim ones, passes [MaxHead].
var ErrHeadTooLarge = errors.New("the response head is larger than 64 KiB")

// errMalformed stands in for net/http's errors, which quote the peer at any length.
// A peer that repeats the request would put its query string in the log.
var errMalformed = errors.New("the response is not valid HTTP")

// ResponseReader reads responses from one connection.
type ResponseReader struct {
	conn     watchedReader
	limit    io.LimitedReader
	buffered *bufio.Reader
}

// watchedReader keeps the result of its last read. net/http would call a head malformed
// that a timeout or a reset has cut short.
type watchedReader struct {
	from io.Reader
	err  error
}

func (w *watchedReader) Read(p []byte) (n int, err error) {
	n, w.err = w.from.Read(p)
	return n, w.err
}

// NewResponseReader returns a reader of the responses on conn.
func NewResponseReader(conn io.Reader) *ResponseReader {
	r := &ResponseReader{conn: watchedReader{from: conn}}
	r.limit.R = &r.conn
	r.buffered = bufio.NewReaderSize(&r.limit, bufferSize)
	return r
}

// Read returns the next final response, or 101, to a request with the given
// method. The caller limits the body, and need not close it.
func (r *ResponseReader) Read(method string) (*http.Response, error) {
	var request *http.Request
	if method == http.MethodHead {
		request = &http.Request{Method: method}
	}
	r.limit.N = MaxHead
	for {
		response, err := http.ReadResponse(r.buffered, request)
		switch {
		case err != nil && r.limit.N == 0:
			return nil, ErrHeadTooLarge
		case err != nil, response.StatusCode < 100:
			return nil, cmp.Or(r.conn.err, errMalformed)
		case response.StatusCode >= 200, response.StatusCode == http.StatusSwitchingProtocols:
			r.limit.N = math.MaxInt64
			return response, nil
		}
	}
}

// Buffered returns the bytes that were read beyond the last head.
func (r *ResponseReader) Buffered() []byte {
	rest, _ := r.buffered.Peek(r.buffered.Buffered())
	return rest
}
