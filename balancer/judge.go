package balancer

import "time"

// Call is what the pool needs to know of a call to judge a fleet by it.
type Call struct {
	// Bot is what is asked for. A bot that fails everywhere marks no fleet.
	Bot string
	// Post says that the call is started by a POST, and will not pass through us.
	Post bool
}

// Verdict is what one try showed of a fleet.
type Verdict int

// The verdicts. A try has one, which Accepted may precede.
const (
	Inconclusive  Verdict = iota // as when the caller left first
	Accepted                     // it gave its 101, and may yet drop the call
	Worked                       // its bot spoke, or kept the call
	Unreachable                  // which no bot can cause
	Failed                       // it gave no answer, or a wrong one
	RefusedAsFull                // a failure only if its reports claimed a free worker
	Dropped                      // it ended the call early, without a word
)

// ticket is the fleet's standing when a slot or a reservation was taken on it.
type ticket struct {
	fleet *Fleet

	// Guarded by Pool.mu.
	epoch        uint64
	reportedFree bool
	accepted     bool
	beforeTrial  Failing // zero unless this is a trial
}

func (f *Fleet) newTicket() ticket {
	return ticket{fleet: f, epoch: f.conduct.epoch, reportedFree: f.free() > 0 && !f.estimate.guessed}
}

// Judge tells the pool what the try showed. For a failure, reason is what operators see.
func (t *ticket) Judge(call Call, verdict Verdict, reason string) {
	f := t.fleet
	f.pool.mu.Lock()
	defer f.pool.unlockAndAnnounce()
	b, current := f.pool.bots.get(call.Bot), t.epoch == f.conduct.epoch
	failure := judgedTry{failed: true, post: call.Post}

	switch {
	case verdict == Accepted:
		t.accepted, b.accepted = true, f
		if !b.dropped {
			b.vouch(f)
		}
	case verdict == Worked:
		b.vouch(f)
		*b = bot{worked: true}
		if current {
			f.countSuccess(call.Post)
		}
	case verdict == Inconclusive, verdict == RefusedAsFull && !t.reportedFree:
		if t.accepted {
			b.vouch(f)
		}
		t.returnTrial()
	case verdict == Unreachable:
		if current {
			f.countFailure(failure, reason)
		}
	default:
		failure.bot, b.dropped = b, b.dropped || verdict == Dropped
		if b.fail(f, failure, reason) && current {
			f.countFailure(failure, reason)
		} else {
			t.returnTrial()
		}
	}
}

// beginTrial puts the next trial off at once, so that a burst makes only one.
func (t *ticket) beginTrial() {
	failing := &t.fleet.conduct.failing
	t.beforeTrial = *failing
	failing.Wait = min(2*max(failing.Wait, firstTrialAfter), maxTrialWait)
	failing.NextTrial = time.Now().Add(failing.Wait)
}

// returnTrial undoes a trial that showed nothing.
func (t *ticket) returnTrial() {
	if c := &t.fleet.conduct; !t.beforeTrial.IsZero() && t.epoch == c.epoch {
		c.failing.Wait, c.failing.NextTrial = t.beforeTrial.Wait, t.beforeTrial.NextTrial
	}
}
