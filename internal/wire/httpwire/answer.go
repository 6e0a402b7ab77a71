package httpwire

import (
	"bytes"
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
}

// Hold reads response. A body that breaks off, or passes [MaxBody], is cut off there.
func Hold(response *http.Response) *Answer {
	body, _ := io.ReadAll(io.LimitReader(response.Body, MaxBody))
	return &Answer{Status: response.StatusCode, header: EndToEnd(response.Header), body: body}
}

// JSON returns an answer of our own.
func JSON(status int, body string) *Answer {
	return &Answer{Status: status, header: http.Header{"Content-Type": {"application/json"}}, body: []byte(body)}
}

// Says reports whether the body contains word.
func (a *Answer) Says(word string) bool { return bytes.Contains(a.body, []byte(word)) }

// Send passes the answer on with the fleet's status, headers and body.
func (a *Answer) Send(w http.ResponseWriter) {
	CopyHeader(w, a.header)
	w.Header().Set("Content-Length", strconv.Itoa(len(a.body)))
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
