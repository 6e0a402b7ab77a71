package attempt

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
)

// Result is the one classification of a try.
type Result string

// The results.
const (
	// The fleet has certainly not acted on the request.
	NotSent Result = "not_sent" // no connection, or a failed TLS handshake
	Full    Result = "full"     // a 429 that says at_capacity; to an upgrade, any 429

	// It may have.
	NoResponse Result = "no_response"
	TimedOut   Result = "timeout"
	Garbled    Result = "garbled" // a response that cannot be passed on
	Errored    Result = "error"   // a 5xx, or any other 429

	// It has answered.
	Accepted Result = "accepted" // a 101 to an upgrade, a 2xx to a POST, anything to the rest
	Declined Result = "declined"

	// We ended the try.
	Abandoned Result = "abandoned" // the caller left first
	Outrun    Result = "outrun"    // another fleet answered first

	// Mismatched is a 101, in a rescue, with another subprotocol or other extensions.
	Mismatched Result = "mismatched"
	// Dropped replaces Accepted if the fleet ends the call as a working bot would not.
	Dropped Result = "dropped"
	// Silent replaces Accepted if the bot does less than it is known to do.
	Silent Result = "silent"
)

// Try is one offer of a request to one fleet.
type Try struct {
	Fleet  *balancer.Fleet
	Target balancer.Target // as it was when the try began
	Result Result
	Began  time.Time
	Took   time.Duration
	Hedge  bool // it began while the try before it was still open
	Rescue bool // it began after the carrier had its 101

	// At most one of these is set.
	Err      error            // why there is no response
	Answer   *httpwire.Answer // the response, read whole
	Link     *Link            // of an accepted [Upgrade]
	Response *http.Response   // to a [Plain] request; the caller closes its body

	number   int // of the loop's tries before it
	kind     kind
	call     balancer.Call
	place    place
	stop     context.CancelCauseFunc // cuts an upgrade short
	late     bool                    // it was outrun by a try that began after it
	panicked any
}

// Link is a fleet's acceptance of a call. It belongs to the caller of [Loop.Run].
type Link struct {
	Slot     *balancer.Slot
	Conn     net.Conn
	Header   http.Header // of the 101
	Buffered []byte      // what was read beyond it

	call balancer.Call
}

// Judge tells the pool how the call went on. Until then it has shown little of the fleet.
func (l *Link) Judge(verdict balancer.Verdict, reason string) { l.Slot.Judge(l.call, verdict, reason) }

// Heard tells the pool of the bot's first message, and of its first sound.
func (l *Link) Heard(course balancer.Course) { l.Slot.Heard(l.call, course) }

// JudgeCourse has the call judged, once: at its end, or after [balancer.JudgeAfter]. It
// returns Accepted, or else Dropped or Silent with the reason.
func (l *Link) JudgeCourse(course balancer.Course) (Result, string) {
	switch verdict, reason := l.Slot.JudgeCourse(l.call, course); verdict {
	case balancer.Dropped:
		return Dropped, reason
	case balancer.Mute:
		return Silent, reason
	default:
		return Accepted, ""
	}
}

// Close gives up the connection and the slot.
func (l *Link) Close() {
	_ = l.Conn.Close()
	l.Slot.Release()
}

// Status returns the status of the try's Answer or Link, or zero.
func (t *Try) Status() int {
	switch {
	case t.Answer != nil:
		return t.Answer.Status
	case t.Link != nil:
		return http.StatusSwitchingProtocols
	default:
		return 0
	}
}

// InvitesRepeat reports whether the Answer, if passed on, would tell the caller to
// send again what the fleet may have acted on.
func (t *Try) InvitesRepeat() bool {
	return t.Result == Errored && t.Status() == http.StatusTooManyRequests
}

// fail classifies a try that was sent and has no usable response.
func (t *Try) fail(err error) {
	t.Err = err
	switch {
	case dial.Timeout(err):
		t.Result = TimedOut
	case errors.Is(err, httpwire.ErrHeadTooLarge), errors.Is(err, errWrongSwitch):
		t.Result = Garbled
	default:
		t.Result = NoResponse
	}
}

// answer classifies a try by its response. The nginx of a fleet turns a worker's
// 502 into a 429, so only a worker's own words show that a POST was not acted on.
func (t *Try) answer(response *http.Response) {
	t.Answer = httpwire.Hold(response)
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests && (t.kind == upgrade || saysAtCapacity(t.Answer.Body())):
		t.Result = Full
	case status == http.StatusTooManyRequests, status >= http.StatusInternalServerError:
		t.Result = Errored
	case status < http.StatusMultipleChoices && t.kind == post:
		t.Result = Accepted
	default:
		t.Result = Declined
	}
}

// discard closes a connection that is not to be used, before the fleet gets any frame.
func (t *Try) discard(result Result) {
	if t.Link != nil {
		_ = t.Link.Conn.Close()
	}
	t.Result, t.Link = result, nil
}
