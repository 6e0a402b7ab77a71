package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"callgate/internal/call/dial"
	"callgate/internal/call/httpwire"
	"callgate/internal/call/relay"
	"callgate/internal/metrics"
)

// statusAbandoned is nginx's number for a caller who left. It is only logged.
const statusAbandoned = 499

// refusal is why a call, or one try of it, did not connect.
type refusal struct {
	status  int
	outcome metrics.Outcome
	reason  string
	cause   metrics.Cause    // set if another fleet might take the call
	err     error            // set if the fleet failed
	answer  *httpwire.Answer // set if the fleet itself refused
}

func abandoned() *refusal {
	return &refusal{status: statusAbandoned, outcome: metrics.Abandoned, reason: "the caller hung up first"}
}

func failure(status int, cause metrics.Cause, err error) *refusal {
	return &refusal{status: status, outcome: metrics.FleetFailed, reason: dial.Reason(err), cause: cause, err: err}
}

func passOn(answer *httpwire.Answer) *refusal {
	refused := &refusal{
		status: answer.Status, outcome: metrics.FleetRefused, answer: answer,
		reason: fmt.Sprint("the fleet answered ", answer.Status),
	}
	if answer.Status == http.StatusTooManyRequests {
		refused.outcome, refused.cause = metrics.FleetFull, metrics.Answered429
	}
	return refused
}

// answerWith gives a call that no fleet took one answer, whatever the fleets did.
func (r *refusal) answerWith(answer *httpwire.Answer) {
	switch r.outcome {
	case metrics.Abandoned, metrics.BadRequest, metrics.FleetRefused:
		return
	case metrics.NoFleet, metrics.QueueTimeout, metrics.QueueFull:
		r.outcome, r.reason = metrics.FleetFull, "no worker is free"
	}
	r.status, r.answer = answer.Status, answer
}

// refuse is the one place where a failure becomes a response.
func (p *Proxy) refuse(w http.ResponseWriter, c *call, refused *refusal) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	if p.Unplaced != nil {
		refused.answerWith(p.Unplaced)
	}
	p.record(c, refused)
	switch outcome := refused.outcome; {
	case outcome == metrics.Abandoned:
		panic(http.ErrAbortHandler) // net/http's way to close without a response
	case refused.answer != nil:
		refused.answer.Send(w)
	case outcome == metrics.FleetFailed:
		// The reason can name our fleets, so it is for the log alone.
		w.Header().Set("X-Request-Id", c.ID)
		http.Error(w, "no fleet answered the call", refused.status)
	default:
		if refused.status == http.StatusUpgradeRequired {
			w.Header().Set("Upgrade", "websocket")
		}
		w.Header().Set("X-Request-Id", c.ID)
		http.Error(w, refused.reason, refused.status)
	}
}

func (p *Proxy) record(c *call, refused *refusal) {
	p.Metrics.Calls(c.Route, refused.outcome).Inc()
	if refused.outcome != metrics.BadRequest {
		p.Metrics.QueueWait.Observe(c.waited.Seconds())
	}
	p.log(c, refused.status, relay.Summary{Reason: refused.reason})
}

func (c *call) noteFailure(refused *refusal) {
	if c.failures != "" {
		c.failures += "; "
	}
	c.failures += c.Fleet + ": " + refused.reason
}

func (p *Proxy) log(c *call, status int, summary relay.Summary) {
	var retried slog.Attr // left out while empty
	if c.failures != "" {
		retried = slog.String("retried", c.failures)
	}
	p.Log.LogAttrs(context.Background(), slog.LevelInfo, "call ended",
		slog.String("id", c.ID),
		slog.String("caller", c.Caller),
		slog.String("route", c.Route),
		slog.String("bot", c.Bot),
		slog.String("fleet", c.Fleet),
		slog.Int("status", status),
		slog.Int("tries", c.tries),
		slog.Int64("wait_ms", c.waited.Milliseconds()),
		slog.Int64("duration_ms", time.Since(c.Started).Milliseconds()),
		slog.Int64("bytes_in", summary.FromCarrier),
		slog.Int64("bytes_out", summary.FromFleet),
		slog.String("reason", summary.Reason),
		retried,
	)
}
