package balancer

import "time"

// ticket is what a slot or a reservation needs to have its fleet judged by its try.
type ticket struct {
	fleet        *Fleet
	issued       moment
	issuedAt     time.Time
	reportedFree bool
	first        bool // it is for its bot's first call

	// Guarded by Pool.mu.
	credited bool // the try has counted as a success
	recent   *recentTry
	trials   [2]*displacedTrial // for all calls and for its bot, where it is a trial
}

// displacedTrial is the plan that a trial has replaced.
type displacedTrial struct {
	score         *score
	before, after trial
}

func (f *Fleet) newTicket() ticket {
	return ticket{
		fleet: f, issued: f.pool.nextMomentLocked(), issuedAt: time.Now(),
		reportedFree: f.free() > 0 && !f.estimate.guessed,
	}
}

func (t *ticket) hadFairWait() bool { return time.Since(t.issuedAt) >= fairWait }

// issuedFor puts the next trial off at once, so that a burst makes only one.
func (t *ticket) issuedFor(w *want, chosen choice) {
	t.first = w.first
	switch f := t.fleet; {
	case chosen.trial:
		b := f.pool.standingLocked(w.Call, w.first)
		t.trials[0], t.trials[1] = t.beginTrial(f.score, f.group.board()), t.beginTrial(b.markOn(f), b.board())
	case f.target.NoQueue && !t.issuedAt.Before(f.score.Trial.At):
		// No call waits for a working worker, so one that is due by time gets its trial as the last resort.
		t.trials[0] = t.beginTrial(f.score, f.group.board())
	}
}

func (t *ticket) beginTrial(s *score, on board) *displacedTrial {
	if s == nil || !s.Failing {
		return nil
	}
	before := s.Trial
	s.putOffTrial(t.issued, on)
	return &displacedTrial{s, before, s.Trial}
}

// returnTrials undoes the trials of a try that showed nothing.
func (t *ticket) returnTrials() {
	for _, displaced := range t.trials {
		if displaced != nil && displaced.score.Trial == displaced.after {
			displaced.score.Trial = displaced.before
		}
	}
}

// Judge tells the pool what the try showed. For a failure, reason is what operators see.
func (t *ticket) Judge(call Call, verdict Verdict, reason string) {
	p := t.fleet.pool
	p.mu.Lock()
	defer p.unlockAndAnnounce()
	p.hearingLocked(t, call).apply(verdict, reason)
}

// Heard tells the pool that the bot has sent its first message or made its first sound.
//
// That counts as the try's success at once, or a fleet's successes would come ten seconds
// behind its failures, and every fleet would look broken beside a burst of bad calls. It
// does not where a bot has lately been heard and has failed all the same.
func (s *Slot) Heard(call Call, course Course) {
	p := s.fleet.pool
	p.mu.Lock()
	defer p.unlockAndAnnounce()
	h := p.hearingLocked(&s.ticket, call)
	s.recentLocked().spokeAfter = max(course.Lasted, 1)
	trusted := !h.wasMisled()
	if trusted || course.Voice == MadeSound {
		h.teach(func(known *habit) { known.hear(course.Voice, s.fleet.target.id()) })
	}
	if trusted && !course.fallsShort(h.expected()) {
		h.apply(Worked, "")
	}
}

// JudgeCourse judges a call that the fleet accepted, once: at its end, or after
// [JudgeAfter]. It returns the verdict and, for a failure, the reason.
func (s *Slot) JudgeCourse(call Call, course Course) (Verdict, string) {
	p := s.fleet.pool
	p.mu.Lock()
	defer p.unlockAndAnnounce()
	h := p.hearingLocked(&s.ticket, call)
	verdict, reason := course.verdict(h.expected())
	h.teach(func(known *habit) { known.learn(course, verdict, s.fleet.target.id()) })
	h.misled = verdict == Dropped && course.Voice > SaidNothing
	h.apply(verdict, reason)
	return verdict, reason
}
