package attempt

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"callgate/internal/wire/dial"
)

// Record is what is kept of a try for as long as its call, and in the history.
type Record struct {
	Fleet  string // its name at the time
	Result Result
	Status int    // of the response, if there was one
	Reason string // in an operator's words; empty if the fleet took the call
	Began  time.Time
	Took   time.Duration // to the response or the failure
	Hedge  bool          // it began while the try before it was still open
	Rescue bool          // it began after the carrier had its 101
}

// Record returns what is worth keeping of the try.
func (t *Try) Record() Record {
	return Record{
		Fleet: t.Target.Name, Result: t.Result, Status: t.Status(), Reason: t.Reason(),
		Began: t.Began, Took: t.Took, Hedge: t.Hedge, Rescue: t.Rescue,
	}
}

// Reason says why the fleet did not take the request. None of the words are the fleet's.
func (t *Try) Reason() string {
	switch {
	case t.Err != nil:
		return dial.Reason(t.Err)
	case t.Result == Abandoned && t.Rescue: // an operator may have ended it
		return "the call ended"
	case t.Result == Abandoned:
		return "the caller hung up first"
	case t.Result == Outrun:
		return "another fleet answered first"
	case t.Result == Mismatched:
		return "it chose another subprotocol or other extensions"
	case t.Result == Accepted:
		return ""
	default:
		return strings.TrimSpace(fmt.Sprint(t.Status(), " ", http.StatusText(t.Status())))
	}
}
