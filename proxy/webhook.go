package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/membership/pools"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/listener"
)

// webhookTimeout lets a carrier have our answer before it gives up: Twilio waits 15 s.
const webhookTimeout = 14 * time.Second

// webhook is a carrier's plain request to a bot, such as its question of what to do with a call.
type webhook struct {
	id, caller string
	began      time.Time
	pool       *pools.Pool // that it meets
	policy     *Policy

	// As far as it has come.
	carrier, fleet string
	tries          int
}

// webhookAnswer is what the carrier gets.
type webhookAnswer struct {
	*httpwire.Answer
	reason string // for the log, if the answer is our own
}

func webhookFailure(status int, code, reason string) webhookAnswer {
	return webhookAnswer{httpwire.Errorf(status, "%s", code).Answer(), reason}
}

// serveWebhook reports false, having done nothing, if r is no listed webhook.
func (p *Proxy) serveWebhook(w http.ResponseWriter, r *http.Request) bool {
	if upgradesToWebSocket(r.Header) {
		return false
	}
	path, _, _ := strings.Cut(r.RequestURI, "?")
	policies := p.policies()
	pool := policies.table.MatchWebhook(httpwire.Host(r, p.TrustedProxies), r.Method, path)
	if pool == nil {
		p.noteUnlisted(r)
		return false
	}
	h := &webhook{id: p.callID(r), caller: httpwire.Caller(r, p.TrustedProxies), began: time.Now(), pool: pool, policy: policies.byPool[pool]}

	// Until it is admitted, it costs only what the listener allows any stranger.
	body, releaseBody, refused := p.webhooks.bodies.Read(w, r)
	defer releaseBody()
	if refused != nil {
		w.Header().Set("Connection", "close")
		p.answerWebhook(w, r, h, webhookAnswer{refused, unreadBodyReason(refused.Status)})
		return true
	}
	carrier, denied := p.Access.Check(r, h.caller, pool.Name, body)
	if denied != nil {
		p.sendToCarrier(w, r, denied.Answer(w.Header())) // the gate has logged it
		return true
	}
	h.carrier = carrier
	if err := p.webhooks.enter(pool.Name); err != nil {
		p.answerWebhook(w, r, h, webhookFailure(http.StatusServiceUnavailable, "too_many_webhooks", err.Error()))
		return true
	}
	defer p.webhooks.leave(pool.Name)
	listener.Admit(r)
	p.answerWebhook(w, r, h, p.passWebhook(r, h, body))
	return true
}

func unreadBodyReason(status int) string {
	switch status {
	case http.StatusRequestEntityTooLarge:
		return "the body is over the limit of 1 MiB"
	case http.StatusServiceUnavailable:
		return "the limit of 32 MiB for all webhooks' bodies together is reached"
	default:
		return fmt.Sprint("the body broke off, or took more than ", listener.BodyTimeout)
	}
}

// passWebhook sends the webhook to one fleet at most.
func (p *Proxy) passWebhook(r *http.Request, h *webhook, body []byte) webhookAnswer {
	ctx, cancel := context.WithDeadline(r.Context(), h.began.Add(webhookTimeout))
	defer cancel()
	loop := attempt.Pass(p.Pool, func(target balancer.Target) *http.Request {
		out := httpwire.ForwardRequest(r, p.TrustedProxies, bytes.NewReader(body), int64(len(body)))
		h.policy.addOwnFields(out.Header, r, h.id)
		if h.policy.OwnHost {
			out.Host = dial.Authority(target)
		}
		return out
	})
	loop.Way = h.pool.Overflows()
	if h.policy.settings.Hold > 0 {
		loop.Need = balancer.Held
	}
	try, err := loop.Run(ctx)
	if last := loop.Last(); last != nil {
		h.fleet, h.tries = last.Target.Name, len(loop.Tries)
	}
	if err == nil && try.Response == nil {
		err = try.Err
	}
	if err != nil {
		return failureOf(ctx, loop.Last(), err)
	}
	defer try.Response.Body.Close()
	answer, err := holdWhole(try.Response)
	if err != nil || ctx.Err() != nil { // a handler that we have cancelled may still send an empty 200
		return failureOf(ctx, try, err)
	}
	return webhookAnswer{Answer: answer}
}

// failureOf answers 503 only for a webhook that no fleet can have received. last may be nil.
func failureOf(ctx context.Context, last *attempt.Try, err error) webhookAnswer {
	timedOut := errors.Is(ctx.Err(), context.DeadlineExceeded)
	switch {
	case !timedOut && errors.Is(cmp.Or(ctx.Err(), err), context.Canceled):
		return webhookFailure(statusAbandoned, "abandoned", "the caller hung up first")
	case last == nil:
		return webhookFailure(http.StatusServiceUnavailable, "no_fleet", "no fleet is alive")
	case last.Result == attempt.NotSent:
		return webhookFailure(http.StatusServiceUnavailable, "no_fleet", last.Reason())
	case timedOut:
		return webhookFailure(http.StatusGatewayTimeout, "fleet_timeout", fmt.Sprint("no whole answer came within ", webhookTimeout))
	default:
		return webhookFailure(http.StatusBadGateway, "fleet_failed", dial.Reason(err))
	}
}

// holdWhole fails rather than let half an answer pass for a whole one.
func holdWhole(response *http.Response) (*httpwire.Answer, error) {
	if response.StatusCode == http.StatusSwitchingProtocols {
		return nil, errors.New("the fleet switched to a protocol that was not asked for")
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, httpwire.MaxBody+1))
	switch {
	case err != nil:
		return nil, errors.New("the fleet's answer broke off")
	case len(body) > httpwire.MaxBody:
		return nil, errors.New("the fleet's answer is over the limit of 1 MiB")
	}
	return httpwire.NewAnswer(response, body), nil
}

func (p *Proxy) answerWebhook(w http.ResponseWriter, r *http.Request, h *webhook, answer webhookAnswer) {
	p.logWebhook(r, h, answer)
	if answer.reason != "" {
		w.Header().Set("X-Request-Id", h.id)
	}
	p.sendToCarrier(w, r, answer.Answer)
}

func (p *Proxy) sendToCarrier(w http.ResponseWriter, r *http.Request, answer *httpwire.Answer) {
	p.Metrics.Webhooks(answer.Status).Inc()
	listener.Allow(r, writeTimeout)
	answer.Send(w)
}
