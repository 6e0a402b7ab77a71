package audio

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// Patience is how long a caller waits before a turn is unanswered. The time
	// for which they go on speaking is not counted: a bot is right to let them finish.
	Patience = 5 * time.Second

	maxReplies = 80
	replyStep  = 5 * time.Millisecond
)

// turns counts a caller's turns, and what came of each.
type turns struct {
	count, unanswered, replied int32

	// Of the turns since the bot was last heard:
	firstEnd, lastEnd time.Duration // lastEnd is 0 once the caller speaks again
	ignored           bool          // one is unanswered
	waiting           uint8         // how many are in waits
	// waits has how long each has waited, the oldest first. A pause follows each turn, so few wait at once.
	waits       [Patience/pause + 1]time.Duration
	waitedUntil time.Duration

	slowest time.Duration
	replies [maxReplies]uint16 // in steps
}

func (t *turns) end(at time.Duration) {
	t.count++
	t.firstEnd, t.lastEnd, t.waitedUntil = cmp.Or(t.firstEnd, at), at, at
	if int(t.waiting) < len(t.waits) {
		t.waits[t.waiting] = 0
		t.waiting++
	}
}

func (t *turns) waitUntil(now time.Duration) {
	if now <= t.waitedUntil {
		return
	}
	for i := range t.waiting {
		t.waits[i] += now - t.waitedUntil
	}
	t.waitedUntil = now
	for t.waiting > 0 && t.waits[0] >= Patience {
		t.waiting = uint8(copy(t.waits[:], t.waits[1:t.waiting]))
		t.unanswered++
		t.ignored = true
	}
}

func (t *turns) callerSpeaks() { t.lastEnd = 0 }

func (t *turns) botSpeaks(at time.Duration) {
	if t.lastEnd > 0 {
		t.reply(max(at-t.lastEnd, 0))
	}
	t.firstEnd, t.lastEnd, t.ignored, t.waiting = 0, 0, false, 0
}

// reply gives each reply the same chance of being kept.
func (t *turns) reply(took time.Duration) {
	t.slowest = max(t.slowest, took)
	place := t.replied
	t.replied++
	if place >= maxReplies {
		place = rand.Int32N(t.replied)
	}
	if place < maxReplies {
		t.replies[place] = uint16(min(took/replyStep, math.MaxUint16))
	}
}

func (t *turns) report() Conversation {
	c := Conversation{Turns: int(t.count), Unanswered: int(t.unanswered), SlowestReply: t.slowest.Truncate(replyStep)}
	if t.ignored {
		c.IgnoredFrom = t.firstEnd
	}
	for _, steps := range t.replies[:min(t.replied, maxReplies)] {
		c.Replies = append(c.Replies, time.Duration(steps)*replyStep)
	}
	slices.Sort(c.Replies)
	return c
}
