package balancer

import (
	"time"
)

// choice is the chooser's answer.
type choice struct {
	fleet   *Fleet // nil if none will do
	trial   bool
	canWait bool // waiting could bring a fleet
}

// chooseLocked is the one place where a fleet is chosen, for calls, hedges, rescues,
// picks and plain requests.
func (p *Pool) chooseLocked(w *want) choice {
	met := p.groupLocked(w.Call.way().Met)
	if w.Need == Hedge && !met.hedges.allowsOne() {
		return choice{canWait: true}
	}
	found := p.surveyLocked(w)
	switch {
	case found.trial != nil:
		return choice{fleet: found.trial, trial: true}
	case found.best != nil && found.rank.tier <= hasFreeWorkerButUnanswered:
		return choice{fleet: found.best}
	case found.trialByTime != nil && found.canWaitForWorking: // which has no room now
		return choice{fleet: found.trialByTime, trial: true}
	case found.best == nil:
		return choice{canWait: found.canWait || w.Need == Hedge || w.Need == Held}
	}

	awaitsWorkingFleet := found.rank.doubt > 0 && found.canWaitForWorking
	awaitsHedgesWorker := found.rank.tier >= hasReservedWorker && found.canWait && met.hedges.mayHoldWorkers()
	if w.Need.waits() && (awaitsWorkingFleet || awaitsHedgesWorker) {
		return choice{canWait: true}
	}
	return choice{fleet: found.best}
}

// survey is what one pass over a call's fleets has found.
type survey struct {
	best     *Fleet
	rank     rank
	flawless bool // only its load and its turn could be bettered

	trial       *Fleet // failing, with a free worker, and due for a trial
	trialByTime *Fleet // the same, but for the number of calls since its last
	doubtByTime doubt

	canWait           bool // some fleet is alive
	canWaitForWorking bool // and is not failing
}

func (p *Pool) surveyLocked(w *want) (found survey) {
	b := &bot{}
	if w.judged {
		b = p.standingLocked(w.Call, w.first)
	}
	for place, name := range w.Call.way().Groups {
		for _, f := range p.groupLocked(name).fleets {
			if found.beats(f, b) || w.rulesOut(f) {
				continue
			}
			doubt := doubtOf(f.score, b.markOn(f))
			if f.alive() && f.worthWaitingFor() {
				found.canWait = true
				found.canWaitForWorking = found.canWaitForWorking || doubt == 0
			}
			if !f.meets(w.Need, doubt) {
				continue
			}
			if doubt > 0 && f.free() > 0 && w.mayBeTrialOn(f) {
				found.noteTrial(f, b, doubt)
			}
			if r := f.rankFor(w.Need, doubt, place); found.best == nil || r.before(found.rank) {
				found.best, found.rank = f, r
				found.flawless = r.tier == hasFreeWorker && !r.slow && w.Need < reservable
			}
		}
		if found.best != nil && found.rank.tier == hasFreeWorker {
			break // so a trial takes no call that a group before its own would have had
		}
	}
	return found
}

// beats spares most of the work for most fleets: a working fleet cannot matter beside
// one that is all that a call could ask for, and comes before it by leastconn.
func (s *survey) beats(f *Fleet, b *bot) bool {
	losesTie := f.load() == s.rank.load && f.turn > s.rank.turn
	if comesLater := f.load() > s.rank.load || losesTie; !comesLater || !s.flawless {
		return false
	}
	failsThisBot := b.Marks > 0 && b.isFailingOn(f)
	return !f.score.Failing && !failsThisBot
}

func (w *want) mayBeTrialOn(f *Fleet) bool {
	// A POST cannot be sent again, so it is risked only where it could clear the mark.
	inVain := w.Call.Post && f.score.Failing && f.score.CallsFailed
	return w.judged && w.isFirstTry() && !inVain
}

// noteTrial takes the first fleet that is due on every scoreboard that has it failing.
func (s *survey) noteTrial(f *Fleet, b *bot, doubt doubt) {
	now := time.Now()
	timeForAll, callsForAll := f.score.isDue(f, now, f.group.Calls)
	timeForBot, callsForBot := b.markOn(f).isDue(f, now, b.Calls)
	mayBeDeleted := b.Last == Failed && b.Marks > 1 && f.score.Failing // and would waste the trial
	switch {
	case !timeForAll || !timeForBot:
	case callsForAll && callsForBot && !mayBeDeleted && s.trial == nil:
		s.trial = f
	case s.trialByTime == nil || doubt < s.doubtByTime:
		s.trialByTime, s.doubtByTime = f, doubt
	}
}

// waits reports whether a claim with this need may be put in the queue.
func (n Need) waits() bool { return n == AnySlot || n == Hedge || n == NoLastResort || n == Held }

func (f *Fleet) meets(need Need, doubt doubt) bool {
	switch need {
	case noWorker:
		return f.target.State != Maint && (f.health.Up || f.health.Full)
	case reservable:
		return f.ready() && f.free() > 0 && !f.closed && f.health.Counts
	case lastResort: // slow probes can keep a fleet ejected as full for longer than a caller waits
		return f.alive() && f.underCap() && (f.health.Up || f.tier(doubt) < believedFull)
	}
	if !f.ready() || !f.health.Up || !f.underCap() {
		return false
	}
	switch need {
	case AnySlot:
		return true
	case Hedge:
		return f.free() > 0 && doubt == 0
	case Held:
		return f.free() > 0 && !f.unanswered()
	default:
		return f.free() > 0
	}
}
