package balancer

import (
	"slices"
	"time"
)

// forgetHabitAfter is how long every call must fall short for a bot to have changed.
const forgetHabitAfter = time.Hour

// Voice is the most that a bot has done on a call.
type Voice int

// The voices, from the least.
const (
	SaidNothing Voice = iota
	SentMessage
	MadeSound
)

// habit is what a bot is known to do. So silence is a failure for a bot that greets,
// and none for one that only listens.
type habit struct {
	Known Voice `json:",omitempty"`
	// A message may be an error. So one from a single fleet teaches nothing about a bot
	// that has worked in silence on several, and one on a try that fails is taken back.
	MessageFrom, SilentOn several `json:",omitempty"`

	ShortSince time.Time `json:",omitzero"` // of what is known, on every call
}

// several is the fleets on which something was seen, as far as two.
type several []ID

func (s *several) add(id ID) {
	if len(*s) < 2 && !slices.Contains(*s, id) {
		*s = append(*s, id)
	}
}

// expected allows for messages on calls that have yet to be judged.
func (h *habit) expected() Voice {
	credible := len(h.MessageFrom) > 1 || len(h.MessageFrom) == 1 && len(h.SilentOn) < 2
	if credible {
		return max(h.Known, SentMessage)
	}
	return h.Known
}

// hear learns from a call that goes on.
func (h *habit) hear(voice Voice, id ID) {
	switch voice {
	case MadeSound:
		h.Known = MadeSound
	case SentMessage:
		h.MessageFrom.add(id)
	}
	if voice >= h.Known {
		h.ShortSince = time.Time{}
	}
}

// learn takes the lesson of a try that has been judged.
func (h *habit) learn(c Course, verdict Verdict, id ID) {
	switch {
	case verdict == Worked && c.Voice > SaidNothing:
		h.hear(c.Voice, id)
		h.Known = h.expected()
	case verdict == Worked && c.Lasted >= fairSilence:
		h.SilentOn.add(id)
	case verdict == Dropped:
		h.MessageFrom = slices.DeleteFunc(h.MessageFrom, func(from ID) bool { return from == id })
	case verdict == Mute && h.ShortSince.IsZero():
		h.ShortSince = time.Now()
	case verdict == Mute && time.Since(h.ShortSince) >= forgetHabitAfter:
		*h = habit{}
	}
}
