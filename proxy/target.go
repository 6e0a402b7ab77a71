package proxy

import (
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"callgate/internal/call/httpwire"
	"callgate/internal/metrics"
)

// maxBotID is how much of a bot's id is kept for display.
const maxBotID = 128

// target is a request target on the route of a call.
type target struct {
	route string // "ws" or "exotel"
	bot   string
	// escapes says that some server behind us could read the path as another route.
	escapes bool
}

// parseTarget works on the bytes that the fleet will get, which nothing has cleaned.
func parseTarget(raw string) (target, bool) {
	path, _, _ := strings.Cut(raw, "?")
	path, rooted := strings.CutPrefix(path, "/")
	route, rest, _ := strings.Cut(path, "/")
	bot, _, _ := strings.Cut(rest, "/")
	if !rooted || bot == "" {
		return target{}, false
	}
	_, unambiguous := httpwire.Segments(rest)
	// Constants and copies, so that a long call does not keep its whole request.
	t := target{escapes: !unambiguous}
	switch route {
	case "ws":
		t.route = "ws"
	case "exotel":
		t.route = "exotel"
	default:
		return target{}, false
	}
	if decoded, err := url.PathUnescape(bot); err == nil {
		bot = decoded
	}
	t.bot = strings.Clone(strings.ToValidUTF8(bot[:min(len(bot), maxBotID)], "\ufffd"))
	return t, true
}

// check refuses a request that is not to reach a fleet. The rest of the handshake
// is between the two ends.
func (t target) check(r *http.Request) *refusal {
	switch {
	case t.escapes:
		return &refusal{status: http.StatusBadRequest, outcome: metrics.BadRequest, reason: "the path has a dot segment"}
	case r.Method != http.MethodGet || !r.ProtoAtLeast(1, 1) || !upgradesToWebSocket(r.Header):
		return &refusal{status: http.StatusUpgradeRequired, outcome: metrics.BadRequest, reason: "this path takes WebSocket calls only"}
	case r.ContentLength != 0:
		return &refusal{status: http.StatusBadRequest, outcome: metrics.BadRequest, reason: "an upgrade has no body"}
	}
	return nil
}

func upgradesToWebSocket(header http.Header) bool {
	return httpguts.HeaderValuesContainsToken(header["Connection"], "upgrade") &&
		httpguts.HeaderValuesContainsToken(header["Upgrade"], "websocket")
}
