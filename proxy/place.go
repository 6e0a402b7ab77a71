package proxy

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/metrics"
)

// place finds a fleet that takes the call. The caller owns the link.
func (p *Proxy) place(r *http.Request, c *call) (*attempt.Link, *refusal) {
	loop := &attempt.Loop{
		Policy: attempt.Policy{
			Retries: p.Retries, RetryFull: p.Retry429, QueueTimeout: p.QueueTimeout, ResponseTimeout: p.ResponseTimeout,
		},
		Source:  attempt.Slots(p.Pool),
		Request: attempt.Upgrade(p.requestHead(r, c)),
		Roster:  p.Roster, Metrics: p.Metrics, Observe: p.observe,
	}
	try, err := loop.Run(r.Context())
	c.note(loop)
	switch {
	case err != nil:
		return nil, giveUp(err, loop.Tries)
	case try.Link == nil:
		return nil, refusalOf(try)
	default:
		return try.Link, nil
	}
}

func (p *Proxy) observe(try *attempt.Try) {
	switch {
	case p.Observer == nil:
	case try.Result == attempt.Full:
		p.Observer.Refused(try.Target.Name)
	case try.Unanswered():
		p.Observer.Failed(try.Target.Name)
	}
}

// giveUp chooses the answer for a call that can have no further try.
func giveUp(err error, tries []*attempt.Try) *refusal {
	if errors.Is(err, context.Canceled) {
		return abandoned()
	}
	for _, try := range slices.Backward(tries) {
		if try.Result == attempt.Full { // which says more than any failure after it
			return refusalOf(try)
		}
	}
	unavailable := &refusal{status: http.StatusServiceUnavailable, reason: err.Error(), unplaced: noRoom}
	switch {
	case errors.Is(err, balancer.ErrFull):
		unavailable.outcome = metrics.QueueTimeout
	case errors.Is(err, balancer.ErrQueueFull):
		unavailable.outcome = metrics.QueueFull
	case len(tries) > 0:
		return refusalOf(tries[len(tries)-1])
	default:
		unavailable.outcome = metrics.NoFleet
	}
	return unavailable
}
