package balancer

import (
	"iter"
	"maps"
)

// maxUnblamed is enough failures to mark a fleet where there is no noise.
const maxUnblamed = 3

// hearing enters one try on the scoreboards. It lasts while Pool.mu is held.
//
// Every verdict counts for its bot. For all calls, a failure that may be the call's own
// fault is kept back: a POST's answer may be about the person who was phoned, and a
// bot that fails again while another works may have been deleted. It is blamed on the
// fleet when the same bot works on another.
type hearing struct {
	*ticket
	pool     *Pool
	call     Call
	key      botKey
	met      *group
	bot      *bot
	standing *bot // bot, or the group's newcomers on its first call
	misled   bool // the bot was heard, and then the try failed
}

func (p *Pool) hearingLocked(t *ticket, call Call) hearing {
	h := hearing{ticket: t, pool: p, call: call, key: keyOf(call), met: p.groupLocked(call.way().Met)}
	h.bot = p.bots.get(h.key)
	if h.standing = h.bot; t.first {
		h.standing = &h.met.Newcomers
	}
	return h
}

// teach keeps a lesson to the fleet's own group, so a canary or an overflow never raises
// what is expected of the others.
func (h hearing) teach(lesson func(*habit)) {
	for _, b := range []*bot{h.bot, &h.met.Newcomers} {
		lesson(h.pool.bots.habitOf(b, h.key.Met, h.fleet.target.Group))
	}
}

// expected holds a fleet to what the bot does in its own group, and in the call's home.
func (h hearing) expected() Voice {
	in := func(group string) Voice { return h.pool.bots.habitOf(h.standing, h.key.Met, group).expected() }
	return max(in(h.fleet.target.Group), in(h.pool.homeLocked(h.call.way())))
}

func (h hearing) wasMisled() bool {
	forBot := h.standing.Scores[h.fleet.target.id()]
	misledForBot := forBot != nil && forBot.Misled
	return h.fleet.score.Misled || misledForBot
}

func (h hearing) apply(verdict Verdict, reason string) {
	notItsFault := verdict == RefusedAsFull && !h.reportedFree
	tooSoon := verdict == Unanswered && !h.hadFairWait()
	switch {
	case verdict == Accepted, verdict == Worked && h.credited:
		return
	case verdict == Inconclusive, notItsFault, tooSoon:
		h.returnTrials()
		return
	case verdict == Worked:
		h.credited = true
		h.succeed()
	case verdict == Unreachable:
		if !h.isOldNewsTo(h.fleet.score) {
			h.blame(h.fleet, reason)
		}
	default:
		h.fail(reason)
	}
	if !h.call.Post {
		try := h.recentLocked()
		try.judged, try.failed = true, verdict != Worked
	}
	h.met.Way = h.call.way()
	h.pool.followOutageLocked(h.call.way().Met)
	h.pool.dispatchLocked()
}

func (h hearing) isOldNewsTo(s *score) bool { return h.issued < s.changed }

func (h hearing) succeed() {
	f, b := h.fleet, h.standing
	if s := h.pool.bots.scoreOf(b, f); !h.isOldNewsTo(s) {
		h.resolveUnblamed(s)
		if s.Failing {
			b.Marks--
		}
		s.succeed()
		h.pool.bots.dropIfClean(b, f)
	} else {
		s.countSuccess(0)
	}

	// A worker answers a POST before its bot starts, so that excuses no failed call.
	saysNothing := h.call.Post && (f.score.CallsFailed || f.score.Evidence == 0)
	switch wasFailing := f.score.Failing; {
	case saysNothing:
	case h.isOldNewsTo(f.score):
		f.score.countSuccess(0)
	default:
		f.score.succeed()
		if wasFailing {
			f.announce()
		}
		if wasFailing && f.target.NoQueue {
			f.group.hastenTrials()
		}
	}

	h.met.Witnesses.note(h.key, h.first, h.bot.Last, Worked)
	h.bot.Last = Worked
}

// resolveUnblamed follows a success of the bot. If it had been failing on that fleet
// too, the others were not to blame either.
func (h hearing) resolveUnblamed(here *score) {
	for id, s := range h.standing.Scores {
		if s.unblamed == 0 {
			continue
		}
		if f := h.pool.byID[id]; f != nil && here.Run == 0 {
			for range s.unblamed {
				h.blame(f, s.Reason)
			}
		}
		s.unblamed = 0
	}
}

func (h hearing) fail(reason string) {
	h.met.Witnesses.note(h.key, h.first, h.bot.Last, Failed)
	h.bot.Last = Failed

	s := h.failFor(h.standing, reason)
	if h.first {
		h.failFor(h.bot, reason)
	}
	if mayBeDeleted := s.Run > 1 && h.met.Witnesses.exist(); mayBeDeleted || h.call.Post {
		s.unblamed = min(s.unblamed+1, maxUnblamed)
		return
	}
	if !h.isOldNewsTo(h.fleet.score) {
		h.blame(h.fleet, reason)
		h.fleet.score.Misled = h.fleet.score.Misled || h.misled
	}
}

func (h hearing) failFor(b *bot, reason string) *score {
	s := h.pool.bots.scoreOf(b, h.fleet)
	if h.isOldNewsTo(s) {
		return s
	}
	s.Misled = s.Misled || h.misled
	if s.fail(s.noise(maps.Values(b.Scores)), reason) {
		s.mark(h.pool.nextMomentLocked(), b.board())
		b.Marks++
	}
	return s
}

// blame counts a failure against f for all calls.
func (h hearing) blame(f *Fleet, reason string) {
	s := f.score
	s.CallsFailed = s.CallsFailed || !h.call.Post
	if s.fail(s.noise(h.rivals()), reason) {
		s.mark(h.pool.nextMomentLocked(), f.group.board())
		f.announce()
	}
}

// rivals returns the scores, for all calls, of the fleets that the call could have gone to.
func (h hearing) rivals() iter.Seq[*score] {
	return func(yield func(*score) bool) {
		for f := range h.pool.fleetsOfLocked(h.call.way()) {
			if !yield(f.score) {
				return
			}
		}
	}
}
