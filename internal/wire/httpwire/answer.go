package httpwire

import (
	"io"
	"net/http"
	"strconv"
)

// MaxBody is the limit on a body that is held in memory to be passed on.
const MaxBody = 1 << 20

// Answer is a fleet's response, held so that it can be passed on or dropped.
type Answer struct {
	Status int
	header http.Header
	body   []byte
	toHead bool // its Content-Length is that of a body which it does not have
}

// Hold reads response. A body that breaks off, or passes [MaxBody], is cut off there.
func Hold(response *http.Response) *Answer {
	body, _ := io.ReadAll(io.LimitReader(response.Body, MaxBody))
	return NewAnswer(response, body)
}

// NewAnswer returns response with a body that has been read from it.
func NewAnswer(response *http.Response, body []byte) *Answer {
	toHead := response.Request != nil && response.Request.Method == http.MethodHead
	return &Answer{Status: response.StatusCode, header: EndToEnd(response.Header), body: body, toHead: toHead}
}

// JSON returns an answer of our own.
func JSON(status int, body string) *Answer {
	return &Answer{Status: status, header: http.Header{"Content-Type": {"application/json"}}, body: []byte(body)}
}

// Body returns the body, which the caller must not change.
func (a *Answer) Body() []byte { return a.body }

// Send passes the answer on with the fleet's status, headers and body.
func (a *Answer) Send(w http.ResponseWriter) {
	CopyHeader(w, a.header)
	if !a.toHead {
		w.Header().Set("Content-Length", strconv.Itoa(len(a.body)))
	}
	w.WriteHeader(a.Status)
	_, _ = w.Write(a.body) // the caller has gone, and there is no one else to tell
}

// CopyHeader sets header on w, and keeps net/http from adding fields of its own.
func CopyHeader(w http.ResponseWriter, header http.Header) {
	out := w.Header()
	out["Date"], out["Content-Type"] = nil, nil
	for name, values := range header {
		out[string(appendName(nil, name))] = values
	}
}
