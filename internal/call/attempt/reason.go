package attempt

import (
	"fmt"
	"net/http"
	"strings"

	"callgate/internal/wire/dial"
)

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
