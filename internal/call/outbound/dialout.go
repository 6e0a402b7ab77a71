package outbound

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
)

// replyTimeout is how long a caller has to read the answer to a dial-out.
const replyTimeout = 10 * time.Second

func (g *Registry) dialOut(w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, httpwire.MaxBody)
	if err != nil {
		return err
	}
	body, err = withConfigURL(body, g.configURL())
	if err != nil {
		return httpwire.Errorf(http.StatusBadRequest, "%v", err)
	}

	pool, err := g.poolNamed(r.URL.Query().Get("pool"))
	if err != nil {
		return err
	}

	// The fleets may take longer than the admin listener allows a request.
	conn := http.NewResponseController(w)
	_ = conn.SetReadDeadline(time.Time{})
	_ = conn.SetWriteDeadline(time.Time{})
	s := pool.Settings
	loop := &attempt.Loop{
		Policy:  attempt.Policy{Retries: s.Retries, RetryFull: true, ResponseTimeout: s.PostTimeout()},
		Source:  attempt.Reservations(g.Pool, s.ConnectTimeout+s.PostTimeout()+defaultTTL),
		Request: attempt.Post("dialout", func(target balancer.Target) *http.Request { return g.request(target, body) }),
		Way:     pool.Overflows(), Roster: g.Roster, Metrics: g.Metrics,
	}
	_, _ = loop.Run(r.Context()) // however it ends, the last try is the answer
	_ = conn.SetWriteDeadline(time.Now().Add(replyTimeout))

	last, fleet := loop.Last(), ""
	if last != nil {
		fleet = last.Target.Name
	}
	if last != nil && last.Answer != nil && !last.InvitesRepeat() {
		g.Log.Info("dial-out", "fleet", fleet, "tries", len(loop.Tries), "status", last.Status())
		last.Answer.Send(w)
		return nil
	}
	status, why := explain(last)
	g.Log.Warn("dial-out failed", "fleet", fleet, "tries", len(loop.Tries), "status", status, "reason", why)
	return httpwire.Errorf(status, "%s", why)
}

// explain words a last try that has no answer to pass on. Only a 503 says that
// nobody has been phoned.
func explain(last *attempt.Try) (status int, why string) {
	if last == nil || last.Result == attempt.Abandoned {
		return http.StatusServiceUnavailable, noFleet
	}
	status = http.StatusBadGateway
	switch {
	case last.Result == attempt.NotSent:
		return http.StatusServiceUnavailable, fmt.Sprintf("%s: %s; no call was placed", last.Target.Name, dial.Reason(last.Err))
	case last.Result == attempt.TimedOut:
		status, why = http.StatusGatewayTimeout, "no answer in time (CALLGATE_RESPONSE_TIMEOUT can allow more)"
	case last.InvitesRepeat():
		why = "answered 429 without saying that it is full"
	default:
		why = dial.Reason(last.Err)
	}
	return status, fmt.Sprintf("%s: %.200s; the call may have been placed", last.Target.Name, why)
}

func (g *Registry) configURL() string {
	if g.Settings.APIURL == "" {
		return ""
	}
	return g.Settings.APIURL + "/api/v1/config"
}

// request has none of the caller's headers, so the admin token cannot reach a fleet.
func (g *Registry) request(target balancer.Target, body []byte) *http.Request {
	request := &http.Request{
		Method: http.MethodPost, Host: dial.Authority(target), URL: &url.URL{Path: "/livekit/dialout"},
		Header: http.Header{"Content-Type": {"application/json"}},
		Body:   io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
	if authorization := g.Settings.FleetAuthorization; authorization != "" {
		request.Header.Set("Authorization", authorization)
	}
	return request
}
