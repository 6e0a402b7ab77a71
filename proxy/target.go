package proxy

import (
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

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
	// Constants and copies, so that a long call does not keep its whole request.
	t := target{escapes: escapes(rest)}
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

// escapes looks for a dot segment as the most lenient chain of servers would find
// one: decoded again and again, with a backslash for a slash, cut at ; ? # or NUL.
func escapes(path string) bool {
	const maxDecodings = 4
	for range maxDecodings {
		for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' }) {
			if end := strings.IndexAny(segment, ";?#\x00"); end >= 0 {
				segment = segment[:end]
			}
			if segment == "." || segment == ".." {
				return true
			}
		}
		decoded := decodeLeniently(path)
		if decoded == path {
			return false
		}
		path = decoded
	}
	return true
}

// decodeLeniently decodes each valid escape, and leaves the others as they are.
func decodeLeniently(path string) string {
	if !strings.Contains(path, "%") {
		return path
	}
	var decoded strings.Builder
	for i := 0; i < len(path); i++ {
		if path[i] == '%' && i+2 < len(path) {
			if char, err := url.PathUnescape(path[i : i+3]); err == nil {
				decoded.WriteString(char)
				i += 2
				continue
			}
		}
		decoded.WriteByte(path[i])
	}
	return decoded.String()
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
