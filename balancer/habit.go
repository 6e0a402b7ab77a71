package balancer

import (
	"slices"
	"time"
)

// A bot has changed when every call has fallen short for this long, and they were not few.
const (
	forgetHabitAfter = time.Hour
	forgetHabitCalls = 16
)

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
	// Whether a caller has stayed until the judgement with a message, and in silence. If they
	// stay only where there is a message, it is no error.
	StayedWithMessage, StayedInSilence bool `json:",omitempty"`

	// The latest calls, if all have fallen short of what is known.
	ShortCalls int       `json:",omitempty"`
	ShortSince time.Time `json:",omitzero"`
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
	callersAgree := len(h.MessageFrom) > 0 && h.StayedWithMessage && !h.StayedInSilence
	if h.messagesAreCredible() || callersAgree {
		return max(h.Known, SentMessage)
	}
	return h.Known
}

func (h *habit) messagesAreCredible() bool {
	oneUncontested := len(h.MessageFrom) == 1 && len(h.SilentOn) < 2
	return len(h.MessageFrom) > 1 || oneUncontested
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
		h.ShortCalls = 0
	}
}

// learn takes the lesson of a try that has been judged.
func (h *habit) learn(c Course, verdict Verdict, id ID) {
	if c.EndedBy == NotEnded && c.Lasted >= JudgeAfter {
		h.StayedWithMessage = h.StayedWithMessage || c.Voice > SaidNothing
		h.StayedInSilence = h.StayedInSilence || c.Voice == SaidNothing
	}
	switch {
	case verdict == Worked && c.Voice > SaidNothing:
		h.hear(c.Voice, id)
		if h.messagesAreCredible() {
			h.Known = max(h.Known, SentMessage)
		}
	case verdict == Worked && c.Lasted >= fairSilence:
		h.SilentOn.add(id)
	case verdict == Dropped && c.Voice > SaidNothing:
		h.MessageFrom = slices.DeleteFunc(h.MessageFrom, func(from ID) bool { return from == id })
	case verdict == Mute:
		h.fallShort()
	}
}

func (h *habit) fallShort() {
	if h.ShortCalls == 0 {
		h.ShortSince = time.Now()
	}
	h.ShortCalls++
	if h.ShortCalls >= forgetHabitCalls && time.Since(h.ShortSince) >= forgetHabitAfter {
		*h = habit{}
	}
}
