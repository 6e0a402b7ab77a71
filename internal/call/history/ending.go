package history

import (
	"fmt"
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
	what  string
	frame string // the peer's close frame, if it sent one
	cause string // if it is known
	hint  string // for the verdict alone
}

func (r *Record) ending() ending {
	who, crashHint := "the carrier", ": the carrier dropped the call, or its network did"
	if r.EndedBy == relay.ByFleet {
		who, crashHint = "the bot", ", as when a bot crashes: see the log of "+r.Fleet
	}
	frame := fmt.Sprintf(" (%d)", r.CloseCode)
	if r.CloseReason != "" {
		frame = fmt.Sprintf(" (%d, %q)", r.CloseCode, r.CloseReason)
	}
	switch class := r.closeClass(); {
	case r.Reason == ReasonKilled:
		return ending{what: "Callgate was killed or crashed, which cut the call"}
	case r.EndedBy == relay.ByIngress:
		return ending{what: "Callgate ended the call", cause: ": " + r.Reason}
	case r.Reason == r.EndedBy.Vanished():
		return ending{what: who + " stopped answering on the network"}
	case class == closedNoFrame:
		return ending{what: who + "'s connection ended with no close frame", hint: crashHint}
	case class == closedOnError:
		return ending{what: who + " closed with an error", frame: frame}
	default:
		return ending{what: who + " hung up", frame: frame}
	}
}

func (e ending) step(code int64) string {
	if e.frame != "" {
		return e.what + e.frame
	}
	return fmt.Sprintf("%s%s (%d)", e.what, e.cause, code)
}

func (e ending) sentence(afterMS int64) string {
	return strings.ToUpper(e.what[:1]) + e.what[1:] + e.frame + " after " + span(afterMS) + e.cause + e.hint
}
