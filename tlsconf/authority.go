package tlsconf

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// authority is the way to the ACME server. It remembers what last went wrong,
// which autocert drops: a failed validation comes back from it as "no viable
// challenge type found", and a failed renewal does not come back at all.
type authority struct {
	// ctx is Run's. autocert's renewals cannot be stopped, but their requests can.
	ctx       context.Context
	transport http.RoundTripper
	last      atomic.Pointer[string]
}

// RoundTrip reads the whole reply, up to 1 MiB and for up to 30 s.
func (a *authority) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithTimeout(a.ctx, 30*time.Second)
	defer cancel()
	resp, err := a.transport.RoundTrip(req.WithContext(ctx))
	if err != nil {
		a.note(err.Error())
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	_ = resp.Body.Close()
	if err != nil {
		a.note(err.Error())
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	a.note(problemIn(resp, body))
	return resp, nil
}

// problemIn returns the server's own words for a refused request or a failed
// challenge (RFC 8555, sections 6.7 and 8), or nothing.
func problemIn(resp *http.Response, body []byte) string {
	type problem struct{ Type, Detail string }
	var reply struct {
		problem
		Challenges []struct{ Error problem }
	}
	_ = json.Unmarshal(body, &reply) // not every reply is JSON
	for _, challenge := range reply.Challenges {
		if challenge.Error.Detail != "" {
			return challenge.Error.Detail
		}
	}
	switch {
	case resp.StatusCode < http.StatusBadRequest, reply.Type == "urn:ietf:params:acme:error:badNonce":
		return ""
	case reply.Detail != "":
		return reply.Detail
	}
	return resp.Status
}

func (a *authority) note(trouble string) {
	if trouble != "" {
		trouble = trouble[:min(len(trouble), 500)]
		a.last.Store(&trouble)
	}
}

func (a *authority) forget() { a.last.Store(nil) }

func (a *authority) trouble() string {
	if last := a.last.Load(); last != nil {
		return *last
	}
	return ""
}
