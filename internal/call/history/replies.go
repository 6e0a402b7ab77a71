package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"callgate/internal/audio"
)

// Spoken is a time for which one side was audible, counted from the 101.
type Spoken struct {
	Who     string `json:"who"` // caller or bot
	StartMS int64  `json:"start_ms"`
	EndMS   int64  `json:"end_ms"`
}

// Speech is who was audible when, in order of time.
type Speech []Spoken

// String is the form for a log in text and for CSV.
func (all Speech) String() string {
	texts := make([]string, len(all))
	for i, s := range all {
		texts[i] = fmt.Sprintf("%s %d-%d", s.Who, s.StartMS, s.EndMS)
	}
	return strings.Join(texts, "; ")
}

// measureConversation fills in the turns and replies of a call whose audio is measured.
func (r *Record) measureConversation(c *audio.Conversation, held time.Duration) {
	if c == nil {
		return
	}
	r.Turns, r.UnansweredTurns = new(int64(c.Turns)), new(int64(c.Unanswered))
	r.LongestSilenceMS = new(c.LongestSilence.Milliseconds())
	r.replies = c.Replies
	if len(c.Replies) > 0 {
		r.ReplyP50MS, r.ReplyMaxMS = new(c.MedianReply().Milliseconds()), new(c.SlowestReply.Milliseconds())
	}
	if c.IgnoredFrom > 0 {
		r.UnansweredFromMS = new((held + c.IgnoredFrom).Milliseconds())
	}
	r.Speech = nil
	for side, who := range [...]string{audio.Caller: "caller", audio.Bot: "bot"} {
		for _, s := range c.Speech[side] {
			r.Speech = append(r.Speech, Spoken{who, (held + s.Start).Milliseconds(), (held + s.End).Milliseconds()})
		}
	}
	slices.SortStableFunc(r.Speech, func(a, b Spoken) int { return cmp.Compare(a.StartMS, b.StartMS) })
}

// replies says in one sentence how quickly the bot replied, and when it stopped.
func (s *sentences) replies(r *Record) {
	if r.Turns == nil || r.UnansweredTurns == nil {
		return
	}
	speed, stopped, patience := r.replySpeed(), r.UnansweredFromMS, span(audio.Patience.Milliseconds())
	left := phrase("left the caller waiting %s or more after %d of their turns", patience, *r.UnansweredTurns)
	switch {
	case *r.Turns == 0:
		s.add("The caller did not take a turn to speak")
	case stopped != nil && speed == "":
		s.add("The bot did not reply to the caller, who first waited for it %s into the call", span(*stopped))
	case stopped != nil:
		s.add("%s, but stopped replying %s into the call", speed, span(*stopped))
	case *r.UnansweredTurns > 0 && speed == "":
		s.add("%s", "The bot "+left)
	case *r.UnansweredTurns > 0:
		s.add("%s", speed+", and "+left)
	case speed == "":
		s.add("No reply was timed, and the caller never waited %s for one", patience)
	default:
		s.add("%s", speed)
	}
}

// replySpeed is empty if no reply was timed.
func (r *Record) replySpeed() string {
	if r.ReplyP50MS == nil || r.ReplyMaxMS == nil {
		return ""
	}
	usual, slowest := span(*r.ReplyP50MS), span(*r.ReplyMaxMS)
	if usual == slowest {
		return phrase("The bot replied in %s", usual)
	}
	return phrase("The bot usually replied in %s (%s at the slowest)", usual, slowest)
}
