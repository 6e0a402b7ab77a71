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

// Policy says how hard to try. No policy repeats a POST that a fleet may have acted on.
type Policy struct {
	Need            balancer.Need // how far to settle for less than a free worker on a working fleet
	Retries         int           // tries after the first, besides the first hedge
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
	// Way is the fleets that the request may go to. Arrived is its place in the queue,
	// if it had one before this loop.
	Way     *balancer.Way
	Arrived time.Time
	// Rescue is set for a call whose carrier already has its 101.
	Rescue *Rescue

	// Each of these hears of the tries, if it is set.
	Roster  *roster.Roster
	Metrics *metrics.Metrics
	Observe func(*Try)

	Tries  []*Try        // so far, in the order in which they began
	Waited time.Duration // in the queue

	open    []*Try    // in the order in which they began
	ended   chan *Try // each of open, when its sending is over
	retries int
	hedging hedging
}

// Run returns the try that settles the request. If none does, the error says why
// there is no further try: [context.Canceled], or one of balancer's. When it
// returns, every other try's connection is closed and its place is given up.
func (l *Loop) Run(ctx context.Context) (*Try, error) {
	if l.Request.kind != upgrade {
		l.RetryStatuses, l.Deadline, l.HedgeAfter = nil, time.Time{}, 0
	}
	if l.Arrived.IsZero() {
		l.Arrived = time.Now()
	}
	l.ended = make(chan *Try, 1)
	defer l.callOffHedge()

	var final *Try // a refusal that stands, unless a try that is still open is accepted
	err := l.begin(ctx, nil)
	for len(l.open) > 0 {
		select {
		case <-l.hedging.due:
			l.seekHedge(ctx)
		case found := <-l.hedging.found:
			l.beginHedge(ctx, found)
		case try := <-l.ended:
			l.callOffHedge()
			l.finish(try)
			if try.Result == Accepted {
				l.outrunBy(try)
				return try, nil
			}
			if l.isFinal(try) {
				final = try
			}
			switch {
			case try.Result == Abandoned:
				err = context.Canceled
			case final != nil:
			case len(l.open) > 0:
				l.planHedge()
			default:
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

// isFinal reports whether a try that was not accepted rules out any further one. A hedge
// does not speak for the call while an earlier try may still be answered.
func (l *Loop) isFinal(try *Try) bool {
	onlyAHedge := len(l.open) > 0 && l.open[0].number < try.number
	return !onlyAHedge && !l.mayGoOn(try)
}

func (l *Loop) mayGoOn(try *Try) bool {
	switch {
	case l.Need == balancer.Held && (try.Result == NotSent || try.Result == Full):
		return false // it is held again, and waits for this fleet too
	case try.Result == NotSent, l.isRescue(): // in a rescue no answer can reach the carrier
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

// begin waits for a place on a fleet that has not been tried, and starts a try there.
func (l *Loop) begin(ctx context.Context, failed *Try) error {
	asked := time.Now()
	place, err := l.Source(ctx, l.nextWant())
	l.Waited += time.Since(asked)
	if listener.HungUp(ctx) {
		err = context.Canceled
	} else if err == nil && l.timeLeft() <= 0 {
		err = balancer.ErrFull
	}
	if err == nil {
		l.start(ctx, place, failed)
	} else if place != nil {
		place.giveBack()
	}
	return err
}

// nextWant has a held call wait for as long as it may for its first try. Its retries are any call's.
func (l *Loop) nextWant() balancer.Want {
	switch {
	case l.Need != balancer.Held:
		return l.want(l.Need, l.QueueTimeout-l.Waited)
	case len(l.Tries) == 0:
		return l.want(balancer.Held, l.timeLeft())
	default:
		return l.want(balancer.NoLastResort, l.QueueTimeout)
	}
}

func (l *Loop) want(need balancer.Need, maxWait time.Duration) balancer.Want {
	want := balancer.Want{Call: l.call(), Need: need, Arrived: l.Arrived, MaxWait: min(maxWait, l.timeLeft())}
	if l.Rescue != nil {
		want.Tried = slices.Clone(l.Rescue.Tried)
	}
	for _, try := range l.Tries {
		want.Tried = append(want.Tried, try.Fleet)
	}
	return want
}

func (l *Loop) call() balancer.Call {
	return balancer.Call{Bot: l.Request.bot, Post: l.Request.kind == post, Way: l.Way}
}

func (l *Loop) start(ctx context.Context, place place, failed *Try) {
	try := &Try{
		Fleet: place.Fleet(), Target: place.Target(), Result: Abandoned, Began: time.Now(),
		Hedge: len(l.open) > 0, Rescue: l.isRescue(),
		number: len(l.Tries), kind: l.Request.kind, call: l.call(), place: place,
	}
	l.countRetry(try, failed)
	l.Tries, l.open = append(l.Tries, try), append(l.open, try)
	l.planHedge()
	l.send(ctx, try)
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
