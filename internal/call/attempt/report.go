package attempt

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/metrics"
	"callgate/internal/wire/dial"
)

// fairTime is the least that a fleet must have had, for the deadline to count against it.
const fairTime = 500 * time.Millisecond

// report tells the pool and the counters what a try showed.
func (l *Loop) report(try *Try) {
	try.place.conclude(try)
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
	case try.late:
		tally.Redial()
	}
}

// Unanswered reports whether the fleet is to blame for giving no usable response.
func (t *Try) Unanswered() bool {
	hadTooLittleTime := errors.Is(t.Err, errDeadline) && t.Took < fairTime
	return t.Err != nil && !dial.IsLocalError(t.Err) && !hadTooLittleTime
}

// wasGivenUp reports whether we ended the try before its fleet had answered.
func (t *Try) wasGivenUp() bool {
	return t.Result == Abandoned || t.Result == Outrun || errors.Is(t.Err, errDeadline)
}

// verdict is what the try says of its fleet. An accepted call has more to say: see [Link.JudgeCourse].
func (t *Try) verdict() (balancer.Verdict, string) {
	switch {
	case t.Link != nil:
		return balancer.Accepted, ""
	case t.Result == Accepted:
		return balancer.Worked, ""
	case t.Result == Outrun && !t.late:
		return balancer.Inconclusive, ""
	case t.wasGivenUp():
		return balancer.Unanswered, dial.Reason(errDeadline)
	case t.Result == Full:
		return balancer.RefusedAsFull, t.Reason()
	case t.Result == NotSent && t.Unanswered():
		return balancer.Unreachable, t.Reason()
	case t.Unanswered(), t.Result == Errored, t.Result == Declined && t.kind == upgrade: // a POST's 4xx is about its body
		return balancer.Failed, t.Reason()
	default:
		return balancer.Inconclusive, ""
	}
}

// countRetry counts a try that follows a failed one, or starts beside a slow one.
func (l *Loop) countRetry(try, failed *Try) {
	var cause metrics.Cause
	switch {
	case l.Metrics == nil, failed == nil && !try.Hedge:
		return
	case failed == nil:
		cause = metrics.Hedged
	case failed.Result == NotSent:
		cause = metrics.ConnectFailed
	case failed.Result == Full:
		cause = metrics.Answered429
	case failed.Result == TimedOut:
		cause = metrics.TimedOut
	case failed.Err != nil:
		cause = metrics.NoResponse
	default:
		cause = metrics.AnsweredStatus
	}
	l.Metrics.Retries(cause).Inc()
	if l.Roster != nil {
		l.Roster.Tally(cmp.Or(failed, l.Last()).Fleet).Retried()
	}
}
