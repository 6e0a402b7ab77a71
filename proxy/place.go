package proxy

import (
	"context"
	"errors"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/outcome"
)

// place finds a fleet that takes the call. The caller owns the link.
func (p *Proxy) place(ctx context.Context, c *call, req request) (*attempt.Link, *refusal) {
	loop := p.newLoop(c, req, c.Started, p.SetupTimeout)
	holds := c.policy.settings.Hold > 0
	if holds {
		loop.Need = balancer.NoLastResort
	}
	try, err := loop.Run(ctx)
	c.note(loop)
	link, refused := settle(loop, try, err)
	switch {
	case refused == nil:
	case holds && mayHold(loop, err, refused):
		refused.holdable = true
	case err == nil:
		c.NoteFinal(try)
	}
	return link, refused
}

// settle returns what a loop's result means for the call.
func settle(loop *attempt.Loop, try *attempt.Try, err error) (*attempt.Link, *refusal) {
	switch {
	case err != nil:
		return nil, giveUp(err, loop.Tries)
	case try.Link == nil:
		return nil, refusalOf(try)
	default:
		return try.Link, nil
	}
}

func (p *Proxy) newLoop(c *call, req request, began time.Time, timeout time.Duration) *attempt.Loop {
	policy := c.policy
	loop := &attempt.Loop{
		Policy: attempt.Policy{
			Retries: policy.Retries, RetryFull: policy.Retry429, RetryStatuses: policy.RetryStatuses,
			QueueTimeout: policy.QueueTimeout, ResponseTimeout: policy.ResponseTimeout, HedgeAfter: policy.HedgeAfter,
		},
		Source: attempt.Slots(p.Pool), Way: c.way, Arrived: c.Started, Request: attempt.Upgrade(req.bot, req.headFor),
		Roster: p.Roster, Metrics: p.Metrics, Observe: p.observe,
	}
	if timeout > 0 {
		// A little early, so that the refusal too is sent within the time.
		loop.Deadline = began.Add(timeout - min(timeout/100, 100*time.Millisecond))
	}
	return loop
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
	// A fleet's own words say more than any failure after them. A hedge may answer
	// before the try that began first.
	var answered *attempt.Try
	for _, try := range tries {
		isLatest := answered == nil || !endOf(try).Before(endOf(answered))
		if try.Answer != nil && isLatest {
			answered = try
		}
	}
	if answered != nil {
		return refusalOf(answered)
	}
	unavailable := &refusal{status: http.StatusServiceUnavailable, reason: err.Error(), unplaced: noRoom}
	switch {
	case errors.Is(err, balancer.ErrFull):
		unavailable.outcome = outcome.QueueTimeout
	case errors.Is(err, balancer.ErrQueueFull):
		unavailable.outcome = outcome.QueueFull
	case len(tries) > 0:
		return refusalOf(tries[len(tries)-1])
	default:
		unavailable.outcome = outcome.NoFleet
	}
	return unavailable
}

func endOf(try *attempt.Try) time.Time { return try.Began.Add(try.Took) }
