package host

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/dial"
	"callgate/internal/call/httpwire"
	"callgate/internal/call/listener"
	"callgate/internal/metrics"
)

// bodyTimeout bounds the reading of a POST that starts a call.
const bodyTimeout = 30 * time.Second

// callRoute is a route whose POST starts a call: the worker answers, and stays busy.
type callRoute struct {
	route string
	// once says that a worker's refusal does harm: it may remove the caller from
	// the room. So only a worker believed free is asked, and only one.
	once bool
}

// result is what came of a POST, or of one try of it.
type result struct {
	outcome metrics.Outcome
	answer  *httpwire.Answer
	reason  string
	cause   metrics.Cause // set if the request may go to another worker

	worker string
	tries  int
}

func (rt *router) startCall(w http.ResponseWriter, r *http.Request, s callRoute) {
	began := time.Now()
	body, refused := readBody(w, r)
	res := result{outcome: metrics.BadRequest, answer: refused, reason: "the body is too large, or broke off"}
	if refused == nil {
		listener.Admit(r)
		res = rt.place(r, body, s)
	}
	rt.Metrics.Calls(s.route, res.outcome).Inc()
	rt.Log.Calls.Info("call posted",
		"caller", httpwire.Caller(r, rt.Settings.TrustedProxies), "route", s.route, "fleet", res.worker,
		"status", res.answer.Status, "tries", res.tries, "duration_ms", time.Since(began).Milliseconds(), "reason", res.reason)
	answer(w, r, res.answer)
}

// readBody reads the whole body before any slot is taken, so a slow caller holds no worker.
func readBody(w http.ResponseWriter, r *http.Request) ([]byte, *httpwire.Answer) {
	listener.Allow(r, bodyTimeout)
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, httpwire.MaxBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refusal(http.StatusRequestEntityTooLarge, "body_too_large")
	} else if err != nil {
		return nil, refusal(http.StatusBadRequest, "body_incomplete")
	}
	return body, nil
}

// place offers the POST to one worker after another, until one has dealt with it.
func (rt *router) place(r *http.Request, body []byte, s callRoute) result {
	var (
		tried    []*balancer.Fleet
		last     result
		patience = offerWait
	)
	for {
		asked := time.Now()
		slot, err := rt.claim(r.Context(), tried, s, patience)
		patience -= time.Since(asked)
		switch {
		case errors.Is(err, context.Canceled):
			return result{outcome: metrics.Abandoned, answer: atCapacity(), reason: "the caller hung up first", tries: len(tried)}
		case err != nil:
			return result{outcome: metrics.FleetFull, answer: atCapacity(), reason: "no worker is free", tries: len(tried)}
		case last.cause != "":
			rt.Metrics.Retries(last.cause).Inc()
		}
		tried = append(tried, slot.Fleet())
		last = rt.offer(slot, rt.forWorker(r, bytes.NewReader(body), int64(len(body))))
		last.worker, last.tries = slot.Target().Name, len(tried)
		if last.cause == "" || s.once && last.cause != metrics.ConnectFailed {
			return last
		}
	}
}

func (rt *router) claim(ctx context.Context, tried []*balancer.Fleet, s callRoute, patience time.Duration) (*balancer.Slot, error) {
	if s.once {
		return rt.Pool.ClaimFree(ctx, tried)
	}
	return rt.Pool.Claim(ctx, tried, patience)
}

// offer sends request to the slot's worker, and releases the slot with what that showed.
// It waits for the answer even if the caller leaves, since the worker goes on regardless.
func (rt *router) offer(slot *balancer.Slot, request *http.Request) result {
	defer slot.Release()
	ctx, cancel := context.WithTimeout(context.Background(), rt.Settings.ResponseTimeout)
	defer cancel()
	response, err := httpwire.Exchange(ctx, slot.Target().Dialer, request)
	if err != nil {
		return rt.unanswered(slot, err)
	}
	defer response.Body.Close()

	res := result{answer: httpwire.Hold(response), reason: fmt.Sprint("the worker answered ", response.StatusCode)}
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests:
		slot.ReleaseFull()
		rt.Roster.Refused(slot.Target().Name)
		res.outcome, res.cause = metrics.FleetFull, metrics.Answered429
	case status < http.StatusMultipleChoices:
		slot.ReleaseFull()
		res.outcome = metrics.Connected
	case status >= http.StatusInternalServerError:
		slot.ReleaseFull() // it may have failed after the call began
		res.outcome = metrics.FleetRefused
	default:
		res.outcome = metrics.FleetRefused
	}
	return res
}

func (rt *router) unanswered(slot *balancer.Slot, err error) result {
	res := result{outcome: metrics.FleetFailed, answer: noAnswer(err), reason: dial.Reason(err)}
	if !notSent(err) {
		slot.ReleaseFull() // the worker may have started the call
		rt.Roster.Failed(slot.Target().Name)
		return res
	}
	if !dial.IsLocalError(err) {
		slot.ReleaseFailed()
		rt.Roster.Failed(slot.Target().Name)
	}
	res.cause = metrics.ConnectFailed
	return res
}

func notSent(err error) bool {
	_, ok := errors.AsType[*httpwire.NotSentError](err)
	return ok
}

// noAnswer is for a request that a worker may have acted on. It is never a 429,
// which would invite the caller to send it again.
func noAnswer(err error) *httpwire.Answer {
	if dial.Timeout(err) {
		return refusal(http.StatusGatewayTimeout, "worker_timeout")
	}
	return refusal(http.StatusBadGateway, "worker_failed")
}
