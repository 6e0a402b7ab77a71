package proxy

import (
	"fmt"
	"net/http"
	"time"

	"callgate/internal/call/attempt"
	"callgate/internal/call/outcome"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
)

// statusAbandoned is nginx's number for a caller who left. It is only logged.
const statusAbandoned = 499

// refusal is why a call did not connect.
type refusal struct {
	status   int
	outcome  outcome.Outcome
	reason   string
	answer   *httpwire.Answer // set if the fleet itself refused
	unplaced unplaced
	holdable bool // the call can be held instead
}

// unplaced is why no fleet took a call or refused it for itself. Zero is any other refusal.
type unplaced int

const (
	noRoom    unplaced = iota + 1 // the pool had no slot
	fleetFull                     // a fleet had no worker
	noAnswer
)

func abandoned() *refusal {
	return &refusal{status: statusAbandoned, outcome: outcome.Abandoned, reason: "the caller hung up first"}
}

// refusalOf passes on a try that the fleet did not accept.
func refusalOf(try *attempt.Try) *refusal {
	refused := &refusal{status: try.Status(), outcome: outcome.OfTry(try), reason: reasonOf(try), answer: try.Answer}
	switch {
	case try.Result == attempt.Full:
		refused.unplaced = fleetFull
	case try.Answer != nil:
	case try.Result == attempt.NotSent:
		refused.status, refused.unplaced = http.StatusServiceUnavailable, noAnswer
	case try.Result == attempt.TimedOut:
		refused.status, refused.unplaced = http.StatusGatewayTimeout, noAnswer
	default:
		refused.status, refused.unplaced = http.StatusBadGateway, noAnswer
	}
	return refused
}

func reasonOf(try *attempt.Try) string {
	if try.Err != nil {
		return dial.Reason(try.Err)
	}
	if try.Status() == http.StatusMisdirectedRequest {
		return "the fleet answered 421: if it takes only its own name as the Host, set CALLGATE_FLEET_HOST=own"
	}
	return fmt.Sprint("the fleet answered ", try.Status())
}

// answerWith gives a call that no fleet took one answer, whatever the fleets did.
func (r *refusal) answerWith(answer *httpwire.Answer) {
	if r.unplaced == noRoom {
		r.outcome, r.reason = outcome.FleetFull, "no worker is free"
	}
	r.status, r.answer = answer.Status, answer
}

// refuse is the one place where a failure becomes a response.
func (p *Proxy) refuse(w http.ResponseWriter, c *call, refused *refusal) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	if p.Unplaced != nil && refused.unplaced != 0 {
		refused.answerWith(p.Unplaced)
	}
	p.record(c, refused)
	switch {
	case refused.answer != nil:
		refused.answer.Send(w)
	case refused.status == statusAbandoned:
		panic(http.ErrAbortHandler) // net/http's way to close without a response
	case refused.unplaced == noAnswer:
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
