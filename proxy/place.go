package proxy

import (
	"context"
	"errors"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/dial"
	"callgate/internal/call/listener"
	"callgate/internal/metrics"
)

// place finds a fleet that takes the call. The caller owns the link.
func (p *Proxy) place(ctx context.Context, c *call, head []byte) (*link, *refusal) {
	var (
		tried []*balancer.Fleet
		last  *refusal // of the last try
		full  *refusal // the last 429, which says more than any failure after it
	)
	for {
		asked := time.Now()
		slot, err := p.Pool.Claim(ctx, tried, p.QueueTimeout-c.waited)
		c.waited += time.Since(asked)
		if listener.HungUp(ctx) {
			if slot != nil {
				slot.Release()
			}
			return nil, abandoned()
		}
		if err != nil {
			return nil, giveUp(err, last, full)
		}
		if last != nil {
			p.Metrics.Retries(last.cause).Inc()
			c.noteFailure(last)
		}

		c.Fleet = slot.Target().Name
		c.tries++
		link, refused := p.try(ctx, slot, head)
		if refused == nil || !p.mayRetry(refused) {
			return link, refused
		}
		if last = refused; refused.cause == metrics.Answered429 {
			full = refused
		}
		if tried = append(tried, slot.Fleet()); len(tried) > p.Retries {
			return nil, giveUp(balancer.ErrNoFleet, last, full)
		}
	}
}

func (p *Proxy) mayRetry(refused *refusal) bool {
	return refused.cause != "" && (refused.cause != metrics.Answered429 || p.Retry429)
}

// try offers the call to the slot's fleet. The slot passes to the link, or is released.
func (p *Proxy) try(ctx context.Context, slot *balancer.Slot, head []byte) (*link, *refusal) {
	var kept *link
	defer func() { // also in a panic
		if kept == nil {
			slot.Release()
		}
	}()

	link, refused := p.handshake(ctx, slot, head)
	switch {
	case refused == nil:
		slot.Connected()
		kept = link
	case ctx.Err() != nil:
		return nil, abandoned()
	case refused.cause == metrics.Answered429:
		slot.ReleaseFull()
		p.Observer.Refused(slot.Target().Name)
	case refused.outcome == metrics.FleetFailed && !dial.IsLocalError(refused.err):
		slot.ReleaseFailed()
		p.Observer.Failed(slot.Target().Name)
	}
	return link, refused
}

// giveUp chooses the answer for a call that can have no further try.
func giveUp(err error, last, full *refusal) *refusal {
	unavailable := &refusal{status: http.StatusServiceUnavailable, reason: err.Error()}
	switch {
	case errors.Is(err, context.Canceled):
		return abandoned()
	case full != nil:
		return full
	case errors.Is(err, balancer.ErrFull):
		unavailable.outcome = metrics.QueueTimeout
	case errors.Is(err, balancer.ErrQueueFull):
		unavailable.outcome = metrics.QueueFull
	case last != nil:
		return last
	default:
		unavailable.outcome = metrics.NoFleet
	}
	return unavailable
}
