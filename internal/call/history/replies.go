package history

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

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
func (r *Record) measureConversation(c *audio.Conversation) {
	if c == nil {
		return
	}
	r.Turns, r.UnansweredTurns = new(int64(c.Turns)), new(int64(c.Unanswered))
	r.LongestSilenceMS = new(c.LongestSilence.Milliseconds())
	if r.replies = c.Replies; len(c.Replies) > 0 {
		r.ReplyP50MS, r.ReplyMaxMS = new(c.MedianReply().Milliseconds()), new(c.SlowestReply.Milliseconds())
	}
	if c.IgnoredFrom > 0 {
		r.UnansweredFromMS = new(c.IgnoredFrom.Milliseconds())
	}
	r.Speech = nil
	for side, who := range [...]string{audio.Caller: "caller", audio.Bot: "bot"} {
		for _, s := range c.Speech[side] {
			r.Speech = append(r.Speech, Spoken{who, s.Start.Milliseconds(), s.End.Milliseconds()})
		}
	}
	slices.SortStableFunc(r.Speech, func(a, b Spoken) int { return cmp.Compare(a.StartMS, b.StartMS) })
}

// replies says in one sentence how quickly the bot replied, and when it stopped.
func (s *sentences) replies(r *Record) {
	if r.Turns == nil || r.UnansweredTurns == nil {
		return
	}
	switch speed, stopped := r.replySpeed(), r.UnansweredFromMS; {
	case *r.Turns == 0:
		s.add("The caller did not take a turn to speak")
	case speed == "" && stopped != nil:
		s.add("The bot did not reply to the caller, who first waited for it %s into the call", span(*stopped))
	case speed == "":
		s.add("The caller has had no reply, but did not wait %s for one", span(audio.Patience.Milliseconds()))
	case stopped != nil:
		s.add("The bot %s, but stopped replying %s into the call", speed, span(*stopped))
	case *r.UnansweredTurns > 0:
		s.add("The bot %s, and left %d of the caller's %d turns unanswered for %s or more",
			speed, *r.UnansweredTurns, *r.Turns, span(audio.Patience.Milliseconds()))
	default:
		s.add("The bot %s", speed)
	}
}

// replySpeed is empty if no reply was timed.
func (r *Record) replySpeed() string {
	if r.ReplyP50MS == nil || r.ReplyMaxMS == nil {
		return ""
	}
	usual, slowest := span(*r.ReplyP50MS), span(*r.ReplyMaxMS)
	if usual == slowest {
		return "replied in " + usual
	}
	return fmt.Sprintf("usually replied in %s (%s at the slowest)", usual, slowest)
}
