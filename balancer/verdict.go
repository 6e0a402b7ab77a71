package balancer

import (
	"fmt"
	"time"
)

const (
	// JudgeAfter is how long after its 101 a call that goes on is judged.
	JudgeAfter = 10 * time.Second
	// fairWait is how long a fleet must have had, for no answer to count against it.
	fairWait = time.Second
	// fairSilence is how long a bot must have had, for silence to say anything of it.
	fairSilence = 3 * time.Second
)

// Verdict is what one try showed of a fleet.
type Verdict int

// The verdicts. A try has one, which Accepted may precede.
const (
	Inconclusive  Verdict = iota // as when the caller left first
	Accepted                     // it gave its 101, and may yet drop the call
	Worked                       // its bot did what it is known to do
	Unreachable                  // which no bot can cause
	Failed                       // it gave no usable answer, or a wrong one
	RefusedAsFull                // a failure only if its reports claimed a free worker
	Dropped                      // it ended the call as a bot that works would not
	Unanswered                   // it was given up: a failure only if it had had time to answer
	Mute                         // its bot did less than it is known to do
)

// Ender is who has ended a call.
type Ender int

// The enders.
const (
	NotEnded Ender = iota
	EndedByCarrier
	EndedByFleet
	EndedByIngress
)

// Course is what has been seen of a call since one fleet's 101.
type Course struct {
	Lasted time.Duration
	Voice  Voice
	// Audible says that a sound would have been told from other messages.
	Audible bool
	// SoundOverdue says that the time which the operator allows for a greeting has run out.
	SoundOverdue bool

	EndedBy   Ender
	CloseCode int // 1005 for an empty close frame, 1006 for none
}

const (
	closeGoingAway = 1001
	closeNoStatus  = 1005
	closeAbnormal  = 1006
	// The codes from the one to the other tell of a fault in the server.
	closeInternalError, closeBadGateway = 1011, 1014
)

// fallsShort reports whether the bot has done less than expected, as far as can be told.
func (c Course) fallsShort(expected Voice) bool {
	if !c.Audible {
		expected = min(expected, SentMessage)
	}
	return c.Voice < expected
}

// verdict judges a call at its end, or after [JudgeAfter].
func (c Course) verdict(expected Voice) (Verdict, string) {
	leftEarly := c.EndedBy == EndedByCarrier && c.Lasted < fairSilence
	switch {
	case c.SoundOverdue:
		return Mute, c.silence()
	case c.EndedBy == EndedByFleet && c.endedAsAFault():
		return Dropped, c.ending()
	case !c.fallsShort(expected):
		return Worked, ""
	case leftEarly, c.EndedBy == EndedByIngress:
		return Inconclusive, ""
	default:
		return Mute, c.silence()
	}
}

func (c Course) endedAsAFault() bool {
	serverError := c.CloseCode >= closeInternalError && c.CloseCode <= closeBadGateway
	wentAway := c.CloseCode == closeGoingAway || c.CloseCode == closeAbnormal
	leftUnheard := wentAway && c.Voice < MadeSound
	return c.Voice == SaidNothing || serverError || leftUnheard
}

func (c Course) silence() string {
	if c.Audible {
		return "the bot made no sound"
	}
	return "the bot sent no message"
}

func (c Course) ending() string {
	how := fmt.Sprint("closed with ", c.CloseCode)
	switch c.CloseCode {
	case closeAbnormal:
		how = "broke off"
	case closeNoStatus:
		how = "closed"
	}
	if c.Voice == SaidNothing {
		return how + " before the bot spoke"
	}
	return how + " soon after the bot's first message"
}
