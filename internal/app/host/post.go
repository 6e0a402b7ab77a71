package host

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/outcome"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/listener"
)

// callRoute is a route whose POST starts a call: the worker answers, and stays busy.
type callRoute struct {
	route string
	// once says that a worker's refusal does harm: it may remove the caller from
	// the room. So only a worker believed free is asked, and only one.
	once bool
}

// result is what came of a POST.
type result struct {
	outcome outcome.Outcome
	answer  *httpwire.Answer
	reason  string

	worker string
	tries  int
}

func (rt *router) startCall(w http.ResponseWriter, r *http.Request, s callRoute, carrier string) {
	began := time.Now()
	body, release, refused := rt.bodies.Read(w, r)
	defer release()
	res := result{outcome: outcome.BadRequest, answer: refused, reason: "the body is too large, or broke off"}
	if refused == nil {
		listener.Admit(r)
		res = rt.place(r, body, s)
	}
	res.outcome.Counter(rt.Metrics, s.route).Inc()
	rt.Log.Calls.Info("call posted",
		"caller", httpwire.Caller(r, rt.Settings.TrustedProxies), "carrier", carrier, "route", s.route, "fleet", res.worker,
		"status", res.answer.Status, "tries", res.tries, "duration_ms", time.Since(began).Milliseconds(), "reason", res.reason)
	answer(w, r, res.answer)
}

// place offers the POST to one worker after another, until one has dealt with it.
func (rt *router) place(r *http.Request, body []byte, s callRoute) result {
	loop := &attempt.Loop{
		Policy: attempt.Policy{
			Retries: math.MaxInt, RetryFull: !s.once, QueueTimeout: offerWait, ResponseTimeout: rt.Settings.PostTimeout(),
		},
		Source: attempt.Slots(rt.Pool),
		Request: attempt.Post(s.route, func(balancer.Target) *http.Request {
			return httpwire.ForwardRequest(r, rt.Settings.TrustedProxies, bytes.NewReader(body), int64(len(body)))
		}),
		Roster: rt.Roster, Metrics: rt.Metrics,
	}
	if s.once {
		loop.Need = balancer.FreeWorker
	}
	var res result
	switch try, err := loop.Run(r.Context()); {
	case errors.Is(err, context.Canceled):
		res = result{outcome: outcome.Abandoned, answer: atCapacity(), reason: "the caller hung up first"}
	case err != nil:
		res = result{outcome: outcome.FleetFull, answer: atCapacity(), reason: "no worker is free"}
	default:
		res = resultOf(try)
		res.worker = try.Target.Name
	}
	res.tries = len(loop.Tries)
	return res
}

func resultOf(try *attempt.Try) result {
	res := result{outcome: outcome.OfTry(try), answer: try.Answer, reason: fmt.Sprint("the worker answered ", try.Status())}
	switch {
	case try.Err != nil:
		res.answer, res.reason = noAnswer(try.Err), dial.Reason(try.Err)
	case try.InvitesRepeat():
		res.answer, res.reason = noAnswer(nil), res.reason+" without at_capacity"
	}
	return res
}

// noAnswer is for a request that a worker may have acted on. It is never a 429,
// which would invite the caller to send it again.
func noAnswer(err error) *httpwire.Answer {
	if dial.Timeout(err) {
		return refusal(http.StatusGatewayTimeout, "worker_timeout")
	}
	return refusal(http.StatusBadGateway, "worker_failed")
}
