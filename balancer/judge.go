package balancer

import (
	"context"
	"slices"
	"time"
)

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

// ClaimFor is [Pool.Claim] for a call by which the fleet will be judged. It may
// choose a fleet for what the call would show: see [Failing].
func (p *Pool) ClaimFor(ctx context.Context, call Call, tried []*Fleet, maxWait time.Duration) (*Slot, error) {
	if slot := p.claimPreferred(ctx, call, tried); slot != nil {
		return slot, nil
	}
	return p.Claim(ctx, tried, maxWait)
}

// ClaimFreeFor is the same for [Pool.ClaimFree].
func (p *Pool) ClaimFreeFor(ctx context.Context, call Call, tried []*Fleet) (*Slot, error) {
	if slot := p.claimPreferred(ctx, call, tried); slot != nil {
		return slot, nil
	}
	return p.ClaimFree(ctx, tried)
}

func (p *Pool) claimPreferred(ctx context.Context, call Call, tried []*Fleet) *Slot {
	slot := p.takePreferred(call, tried)
	if slot == nil || slot.request.granted(ctx) {
		return slot
	}
	slot.Judge(call, Inconclusive, "")
	slot.Release()
	return nil
}

func (p *Pool) takePreferred(call Call, tried []*Fleet) *Slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	f, trial := p.preferLocked(call, tried, func(f *Fleet) bool { return f.health.Up && f.underCap() })
	if f == nil {
		return nil
	}
	slot := p.takeLocked(f)
	if trial {
		slot.beginTrial()
	}
	return slot
}

// preferLocked returns a fleet with a free worker that the call should go to out of
// turn, if any: one that is due for a trial, or one on which a doubtful bot has not failed.
func (p *Pool) preferLocked(call Call, tried []*Fleet, usable func(*Fleet) bool) (best *Fleet, trial bool) {
	b, now := p.bots.get(call.Bot), time.Now()
	for _, f := range p.fleets {
		if !f.isFailing() && !b.inDoubt() || !f.ready() || f.free() <= 0 || !usable(f) || slices.Contains(tried, f) {
			continue
		}
		failing := f.conduct.failing
		switch {
		case b.inDoubt() && slices.Contains(b.failedOn, f):
		case !f.isFailing():
			if best == nil || f.outranks(best) {
				best = f
			}
		// A POST cannot be sent again, so it is risked only where no call would show as much.
		case !now.Before(failing.NextTrial) && len(tried) == 0 && !b.wrong() && (!call.Post || failing.Post):
			return f, true
		}
	}
	return best, false
}
