package outbound

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/dial"
	"callgate/internal/call/httpwire"
)

// replyTimeout is how long a caller has to read the answer to a dial-out.
const replyTimeout = 10 * time.Second

// outcome is how one fleet met a dial-out.
type outcome struct {
	fleet  string
	answer *httpwire.Answer // nil if it gave none

	// Without an answer, what the caller is told.
	status int
	why    string

	// untouched says for certain that nobody has been phoned.
	untouched bool
}

func (g *Registry) dialOut(w http.ResponseWriter, r *http.Request) {
	body, ok := readBody(w, r, httpwire.MaxBody)
	if !ok {
		return
	}
	body, err := withConfigURL(body, g.configURL())
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}

	// The fleets may take longer than the admin listener allows a request.
	conn := http.NewResponseController(w)
	_ = conn.SetReadDeadline(time.Time{})
	_ = conn.SetWriteDeadline(time.Time{})
	last, tries := g.place(r.Context(), body)
	_ = conn.SetWriteDeadline(time.Now().Add(replyTimeout))

	if last.answer != nil {
		g.Log.Info("dial-out", "fleet", last.fleet, "tries", tries, "status", last.answer.Status)
		last.answer.Send(w)
		return
	}
	g.Log.Warn("dial-out failed", "fleet", last.fleet, "tries", tries, "status", last.status, "reason", last.why)
	refuse(w, last.status, last.why)
}

func (g *Registry) configURL() string {
	if g.Settings.APIURL == "" {
		return ""
	}
	return g.Settings.APIURL + "/api/v1/config"
}

// place offers the call to one fleet after another, for as long as it is certain
// that none has acted on it and the caller is still there.
func (g *Registry) place(caller context.Context, body []byte) (last outcome, tries int) {
	last = outcome{status: http.StatusServiceUnavailable, why: noFleet, untouched: true}
	ttl := g.Settings.ConnectTimeout + g.Settings.ResponseTimeout + defaultTTL
	var tried []*balancer.Fleet
	for last.untouched && len(tried) <= g.Settings.Retries {
		reservation, err := g.Pool.Reserve(caller, tried, ttl)
		if err != nil {
			break
		}
		tried = append(tried, reservation.Fleet())
		last = g.offer(caller, reservation, body)
	}
	return last, len(tried)
}

// offer posts to the reserved fleet, and ends the reservation if it learns enough.
func (g *Registry) offer(caller context.Context, reservation *balancer.Reservation, body []byte) outcome {
	name := reservation.Target().Name
	answer, err := g.post(caller, reservation.Target(), body)
	if _, notSent := errors.AsType[*httpwire.NotSentError](err); notSent {
		reservation.End()
		if caller.Err() == nil {
			g.Roster.Failed(name)
		}
		why := fmt.Sprintf("%s: %s; no call was placed", name, dial.Reason(err))
		return outcome{fleet: name, status: http.StatusServiceUnavailable, why: why, untouched: true}
	}
	if err != nil {
		// The fleet may yet take the worker, so the reservation runs its course.
		g.Roster.Failed(name)
		status, reason := http.StatusBadGateway, dial.Reason(err)
		if dial.Timeout(err) {
			status, reason = http.StatusGatewayTimeout, "no answer within CALLGATE_RESPONSE_TIMEOUT"
		}
		return outcome{fleet: name, status: status, why: fmt.Sprintf("%s: %.200s; the call may have been placed", name, reason)}
	}
	if answer.Status == http.StatusTooManyRequests {
		reservation.EndFull()
		g.Roster.Refused(name)
		return outcome{fleet: name, answer: answer, untouched: true}
	}
	reservation.End()
	return outcome{fleet: name, answer: answer}
}

// post sends none of the caller's headers, so the admin token cannot reach a fleet.
// Once connected it waits for the answer, whether or not the caller does.
func (g *Registry) post(caller context.Context, target balancer.Target, body []byte) (*httpwire.Answer, error) {
	request, err := http.NewRequest(http.MethodPost, target.URL+"/livekit/dialout", bytes.NewReader(body))
	if err != nil {
		return nil, &httpwire.NotSentError{Err: err}
	}
	if dialer, ok := target.Dialer.(*dial.Dialer); ok {
		request.Host = dialer.Authority()
	}
	request.Header.Set("Content-Type", "application/json")
	if authorization := g.Settings.FleetAuthorization; authorization != "" {
		request.Header.Set("Authorization", authorization)
	}

	conn, err := target.Dialer.Dial(caller)
	if err != nil {
		return nil, &httpwire.NotSentError{Err: err}
	}
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(caller), g.Settings.ResponseTimeout)
	defer cancel()
	response, err := httpwire.Exchange(ctx, dialled{conn}, request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusSwitchingProtocols {
		return nil, errors.New("answered 101 to a POST")
	}
	return httpwire.Hold(response), nil
}

// dialled is a dialer whose work is done.
type dialled struct{ conn net.Conn }

func (d dialled) Dial(context.Context) (net.Conn, error) { return d.conn, nil }
