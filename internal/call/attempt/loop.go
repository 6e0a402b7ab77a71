// Package attempt offers a request to one fleet after another. It is the only
// place that decides whether a request may be sent again: a POST that is sent
// twice phones a person twice.
//
// A [Loop] takes a place on a fleet from its [Source], sends its [Request], gives
// the [Try] one [Result], reports that once, and goes on if its [Policy] allows.
package attempt

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/internal/wire/listener"
)

// hedgeRetry is how often a hedge that found no free worker looks again.
const hedgeRetry = 250 * time.Millisecond

// Policy says how hard to try. No policy repeats a POST that a fleet may have acted on.
type Policy struct {
	Retries         int           // tries after the first, besides a hedge
	RetryFull       bool          // go on after a fleet has refused as full
	QueueTimeout    time.Duration // for all tries together
	ResponseTimeout time.Duration // for each try, once it has connected; zero for none

	// These apply to an [Upgrade] alone, and not at all while they are zero.
	RetryStatuses []int
	Deadline      time.Time     // for the queue and all tries
	HedgeAfter    time.Duration // without an answer, before a second try starts beside the first
}

// Loop is the search for a fleet that takes one request. It is run once.
type Loop struct {
	Policy
	Source  Source
	Request Request
	// Rescue is set for a call whose carrier already has its 101.
	Rescue *Rescue

	// Each of these hears of the tries, if it is set.
	Roster  *roster.Roster
	Metrics *metrics.Metrics
	Observe func(*Try)

	Tries  []*Try        // so far, in the order in which they began
	Waited time.Duration // in the queue

	open    []*Try    // two at most
	ended   chan *Try // each of open, when its sending is over
	hedge   <-chan time.Time
	hedged  bool
	retries int
}

// Run returns the try that settles the request. If none does, the error says why
// there is no further try: [context.Canceled], or one of balancer's. When it
// returns, every other try's connection is closed and its place is given up.
func (l *Loop) Run(ctx context.Context) (*Try, error) {
	if l.Request.kind != upgrade {
		l.RetryStatuses, l.Deadline, l.HedgeAfter = nil, time.Time{}, 0
	}
	l.ended = make(chan *Try, 2)
	var final *Try // a refusal that stands, unless a try that is still open is accepted
	err := l.begin(ctx, nil)
	for len(l.open) > 0 {
		select {
		case <-l.hedge:
			l.beginHedge(ctx)
		case try := <-l.ended:
			l.finish(try)
			switch {
			case try.Result == Accepted:
				l.outrunBy(try)
				return try, nil
			case try.Result == Abandoned:
				err = context.Canceled
			case !l.mayGoOn(try):
				final, l.hedge = try, nil
			case final == nil:
				err = l.retry(ctx, try)
			}
		}
	}
	if final != nil && !errors.Is(err, context.Canceled) {
		return final, nil
	}
	return nil, err
}

// Last returns the latest try, or nil.
func (l *Loop) Last() *Try {
	if len(l.Tries) == 0 {
		return nil
	}
	return l.Tries[len(l.Tries)-1]
}

func (l *Loop) mayGoOn(try *Try) bool {
	switch {
	case try.Result == NotSent, l.Rescue != nil: // in a rescue no answer can reach the carrier
		return true
	case try.Result == Full:
		return l.RetryFull
	case try.Result == NoResponse, try.Result == TimedOut:
		return try.kind == upgrade
	default:
		return slices.Contains(l.RetryStatuses, try.Status())
	}
}

func (l *Loop) retry(ctx context.Context, failed *Try) error {
	if l.retries >= l.Retries || l.timeLeft() <= 0 {
		return balancer.ErrNoFleet
	}
	err := l.begin(ctx, failed)
	if err == nil {
		l.retries++
	}
	return err
}

func (l *Loop) beginHedge(ctx context.Context) {
	l.hedged = l.begin(ctx, nil) == nil
	if !l.hedged {
		l.hedge = time.After(hedgeRetry)
	}
}

// begin takes a place on a fleet that has not been tried, and starts a try there.
// Beside an open try it takes only a free worker, and does not wait.
func (l *Loop) begin(ctx context.Context, failed *Try) error {
	want := want{call: l.Request.call(), freeOnly: len(l.open) > 0, maxWait: min(l.QueueTimeout-l.Waited, l.timeLeft())}
	if l.Rescue != nil {
		want.tried = slices.Clone(l.Rescue.Tried)
	}
	for _, try := range l.Tries {
		want.tried = append(want.tried, try.Fleet)
	}
	asked := time.Now()
	place, err := l.Source(ctx, want)
	l.Waited += time.Since(asked)
	if listener.HungUp(ctx) {
		err = context.Canceled
	} else if err == nil && l.timeLeft() <= 0 {
		err = balancer.ErrFull
	}
	if place == nil {
		return err
	}
	try := &Try{
		Fleet: place.Fleet(), Target: place.Target(), Result: Abandoned, Began: time.Now(),
		Hedge: want.freeOnly, Rescue: l.Rescue != nil, kind: l.Request.kind, call: want.call, place: place,
	}
	if err != nil {
		place.conclude(try)
		return err
	}
	l.countRetry(try, failed)
	l.Tries, l.open = append(l.Tries, try), append(l.open, try)
	l.hedge = nil
	if l.HedgeAfter > 0 && !l.hedged && !try.Hedge {
		l.hedge = time.After(l.HedgeAfter)
	}
	l.send(ctx, try)
	return nil
}

func (l *Loop) timeLeft() time.Duration {
	if l.Deadline.IsZero() {
		return math.MaxInt64
	}
	return time.Until(l.Deadline)
}

// send starts the try's goroutine, which owns the try until it is received from ended.
func (l *Loop) send(ctx context.Context, try *Try) {
	if try.kind == upgrade {
		ctx, try.stop = context.WithCancelCause(ctx)
	}
	go func() {
		defer func() {
			try.panicked, try.Took = recover(), time.Since(try.Began)
			l.ended <- try
		}()
		if !l.Deadline.IsZero() {
			defer time.AfterFunc(l.timeLeft(), func() { try.stop(errDeadline) }).Stop()
		}
		l.Request.send(ctx, try, l.ResponseTimeout)
		if try.Link != nil && l.Rescue != nil && !l.Rescue.agrees(try.Link.Header) {
			try.discard(Mismatched)
		}
	}()
}

// finish reports a try whose sending is over.
func (l *Loop) finish(try *Try) {
	l.open = slices.DeleteFunc(l.open, func(open *Try) bool { return open == try })
	if try.stop != nil {
		try.stop(nil)
	}
	l.report(try)
	if try.panicked != nil { // which is to cost this request alone, as it would on its own goroutine
		l.outrunBy(try)
		panic(try.panicked)
	}
}

// outrunBy ends the try that is open beside winner, if there is one.
func (l *Loop) outrunBy(winner *Try) {
	if len(l.open) == 0 {
		return
	}
	l.open[0].stop(context.Canceled)
	loser := <-l.ended
	if loser.Result == Accepted || loser.Result == Abandoned {
		loser.discard(Outrun)
		loser.late = winner.Result == Accepted && loser.Took >= l.HedgeAfter && loser.Began.Before(winner.Began)
	}
	loser.panicked = nil // the winner's link must reach its owner
	l.finish(loser)
}
