// Package attempt offers a request to one fleet after another. It is the only
// place that decides whether a request may be sent again: a POST that is sent
// twice phones a person twice.
//
// A [Loop] takes a place on a fleet from its [Source], sends its [Request], gives
// the [Try] one [Result], reports that once, and goes on if its [Policy] allows.
package attempt

import (
	"context"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/listener"
	"callgate/internal/fleet/roster"
	"callgate/internal/metrics"
)

// Policy says how hard to try. No policy repeats a POST that a fleet may have acted on.
type Policy struct {
	Retries         int           // tries after the first
	RetryFull       bool          // go on after a fleet has refused as full
	QueueTimeout    time.Duration // for all tries together
	ResponseTimeout time.Duration // for each try, once it has connected; zero for none
}

// Loop is the search for a fleet that takes one request.
type Loop struct {
	Policy
	Source  Source
	Request Request

	// Each of these hears of the tries, if it is set.
	Roster  *roster.Roster
	Metrics *metrics.Metrics
	Observe func(*Try)

	Tries  []*Try        // so far, in the order in which they began
	Waited time.Duration // in the queue
}

// Run returns the try that settles the request. If none does, the error says why
// there is no further try: [context.Canceled], or one of balancer's.
func (l *Loop) Run(ctx context.Context) (*Try, error) {
	for len(l.Tries) <= l.Retries {
		try, err := l.begin(ctx)
		if err != nil {
			return nil, err
		}
		l.send(ctx, try)
		if try.Result == Abandoned {
			return nil, context.Canceled
		}
		if !l.mayGoOn(try) {
			return try, nil
		}
	}
	return nil, balancer.ErrNoFleet
}

// Last returns the latest try, or nil.
func (l *Loop) Last() *Try {
	if len(l.Tries) == 0 {
		return nil
	}
	return l.Tries[len(l.Tries)-1]
}

// begin takes a place on a fleet that has not been tried.
func (l *Loop) begin(ctx context.Context) (*Try, error) {
	var tried []*balancer.Fleet
	for _, try := range l.Tries {
		tried = append(tried, try.Fleet)
	}
	asked := time.Now()
	place, err := l.Source(ctx, tried, l.QueueTimeout-l.Waited)
	l.Waited += time.Since(asked)
	if err != nil {
		if listener.HungUp(ctx) {
			err = context.Canceled
		}
		return nil, err
	}
	try := &Try{Fleet: place.Fleet(), Target: place.Target(), Result: Abandoned, kind: l.Request.kind, place: place}
	if listener.HungUp(ctx) {
		place.settle(try)
		return nil, context.Canceled
	}
	if last := l.Last(); last != nil && l.Metrics != nil {
		l.Metrics.Retries(last.cause()).Inc()
	}
	l.Tries = append(l.Tries, try)
	return try, nil
}

func (l *Loop) send(ctx context.Context, try *Try) {
	defer l.report(try) // also in a panic, which must not keep the place
	try.Began = time.Now()
	l.Request.send(ctx, try, l.ResponseTimeout)
	try.Took = time.Since(try.Began)
}

// report tells the pool and the counters what a try showed.
func (l *Loop) report(try *Try) {
	try.place.settle(try)
	if l.Observe != nil {
		l.Observe(try)
	}
	if l.Roster == nil {
		return
	}
	switch tally := l.Roster.Tally(try.Fleet); {
	case try.kind == plain: // the counters are of calls
		if try.Result == NotSent && try.Unanswered() {
			tally.Redial()
		}
	case try.Status() == http.StatusTooManyRequests:
		tally.Refused()
	case try.Unanswered():
		tally.Failed()
	}
}

func (l *Loop) mayGoOn(try *Try) bool {
	switch try.Result {
	case NotSent:
		return true
	case Full:
		return l.RetryFull
	case NoResponse, TimedOut:
		return try.kind == upgrade
	default:
		return false
	}
}
