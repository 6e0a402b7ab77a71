package history

import (
	"fmt"
	"slices"
	"strings"

	"callgate/internal/wire/relay"
	"callgate/internal/wire/wsframe"
)

// closeClass groups WebSocket close codes.
type closeClass string

const (
	closedNormally closeClass = "normal"   // 1000, 1001, or a close frame with no code
	closedNoFrame  closeClass = "no_frame" // 1006
	closedOnError  closeClass = "error"    // the protocol's other codes
	closedCustom   closeClass = "custom"   // 3000 and up, which are the application's own
)

// Close codes that tell of no error.
const closeRestart, closeTryLater = 1012, 1013

func (r *Record) closeClass() closeClass {
	switch code := r.CloseCode; {
	case code == 1000, code == wsframe.GoingAway, code == wsframe.NoStatus:
		return closedNormally
	case code == wsframe.Abnormal:
		return closedNoFrame
	case code >= 3000:
		return closedCustom
	default:
		return closedOnError
	}
}

// ending is how a connected call ended, in the parts from which both the timeline's
// last step and the verdict's sentence are made.
type ending struct {
	what    string
	frame   string // the peer's close frame, if it sent one
	afterMS int64  // from the 101 of the side that ended it
	cause   string // if it is known
	hint    string // for the verdict alone
}

func (r *Record) ending() ending {
	e := ending{afterMS: r.EndedAfterMS}
	switch {
	case r.Reason == ReasonKilled:
		e.what = phrase("Callgate was killed or crashed, which cut the call")
	case r.EndedBy == relay.ByIngress:
		e.what, e.cause = phrase("Callgate ended the call"), ": "+r.Reason
	case r.EndedBy == relay.ByFleet:
		e = r.botsEnding()
	case r.brokeOff():
		e.what, e.hint = phrase("the carrier's connection ended with no close frame"), ": the carrier dropped the call, or its network did"
	default:
		e.what, e.frame = r.leaving("the carrier"), r.closeFrame()
	}
	return e
}

func (r *Record) botsEnding() ending {
	// If no fleet takes over, the carrier is told of the first failure.
	ender := r.taker()
	if ender.calledForRescue() {
		ender = r.Attempts[slices.IndexFunc(r.Attempts, Attempt.took)]
	}
	e := ending{frame: r.closeFrame(), afterMS: max(r.EndedAfterMS-r.joinedAfterMS(ender), 0)}
	switch {
	case r.CarrierStopped:
		e.what = phrase("the carrier sent its stop, and then the bot closed")
	case r.brokeOff():
		e.what, e.hint = phrase("the bot's connection ended with no close frame"), ", as when a bot crashes: see the log of "+ender.Fleet
	case r.CloseCode == wsframe.GoingAway:
		e.what, e.hint = phrase("the bot said that it was going away"), ", as when it is stopped"
	case r.closeClass() == closedNormally && r.neverSpoke():
		e.what = phrase("the bot ended the call without speaking")
	default:
		e.what = r.leaving("the bot")
	}
	return e
}

// joinedAfterMS returns how long after the carrier's 101 a fleet gave its own.
func (r *Record) joinedAfterMS(a Attempt) int64 { return max(a.answeredMS()-r.SetupMS, 0) }

// brokeOff reports whether a side ended its connection with no close frame.
func (r *Record) brokeOff() bool {
	return r.closeClass() == closedNoFrame && r.Reason != r.EndedBy.Vanished()
}

// leaving words the endings that mean the same from either side.
func (r *Record) leaving(who string) string {
	switch class := r.closeClass(); {
	case class == closedNoFrame:
		return phrase("%s stopped answering on the network", who)
	case r.CloseCode == closeRestart:
		return phrase("%s was restarting, and closed", who)
	case r.CloseCode == closeTryLater:
		return phrase("%s said to try again later", who)
	case class == closedOnError:
		return phrase("%s closed with an error", who)
	case class == closedCustom:
		return phrase("%s closed with a code of its own", who)
	default:
		return phrase("%s hung up", who)
	}
}

func (r *Record) closeFrame() string {
	switch {
	case r.closeClass() == closedNoFrame:
		return ""
	case r.CloseReason == "":
		return fmt.Sprintf(" (%d)", r.CloseCode)
	default:
		return fmt.Sprintf(" (%d, %q)", r.CloseCode, r.CloseReason)
	}
}

func (e ending) step(code int64) string {
	if e.frame != "" {
		return e.what + e.frame
	}
	return fmt.Sprintf("%s%s (%d)", e.what, e.cause, code)
}

func (e ending) sentence() string {
	return strings.ToUpper(e.what[:1]) + e.what[1:] + e.frame + " after " + span(e.afterMS) + e.cause + e.hint
}
