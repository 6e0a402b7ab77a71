package proxy

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"callgate/internal/call/outcome"
	"callgate/internal/membership/pools"
	"callgate/internal/metrics"
	"callgate/internal/wire/httpwire"
)

// maxBotID is how much of a bot's id is kept for display.
const maxBotID = 128

// target is a request target on the route of a call.
type target struct {
	route string // its label, such as "ws"
	bot   string // may be empty
	// escapes says that some server behind us could read the path as another route.
	escapes bool

	pool   *pools.Pool // that it meets
	policy *Policy     // of that pool
}

// inOriginForm returns r with only the path and query of an absolute-form target,
// byte for byte. net/http has already taken the authority for the Host.
func inOriginForm(r *http.Request) *http.Request {
	if strings.HasPrefix(r.RequestURI, "/") {
		return r
	}
	scheme, rest, _ := strings.Cut(r.RequestURI, "://")
	if !slices.Contains([]string{"wss", "ws", "https", "http"}, strings.ToLower(scheme)) || !httpguts.ValidHostHeader(r.Host) {
		return r // which is on no route
	}
	origin := *r
	origin.RequestURI = "/"
	if start := strings.IndexAny(rest, "/?"); start >= 0 {
		origin.RequestURI += strings.TrimPrefix(rest[start:], "/")
	}
	return &origin
}

// parseTarget finds the longest of routes that a target in origin form is on. It works
// on the bytes that the fleet will get, which nothing has cleaned.
func parseTarget(routes []string, raw string) (target, bool) {
	if len(routes) == 0 {
		routes = []string{"/ws", "/exotel"}
	}
	path, _, _ := strings.Cut(raw, "?")
	var route, below string
	for _, candidate := range routes {
		rest, found := strings.CutPrefix(path, strings.TrimSuffix(candidate, "/"))
		if found && (path == candidate || strings.HasPrefix(rest, "/")) && len(candidate) > len(route) {
			route, below = candidate, rest
		}
	}
	if route == "" {
		return target{}, false
	}
	bot, _, _ := strings.Cut(strings.TrimLeft(below, "/"), "/")
	if decoded, err := url.PathUnescape(bot); err == nil {
		bot = decoded
	}
	_, unambiguous := httpwire.Segments(below)
	return target{
		route: metrics.RouteLabel(route), escapes: !unambiguous,
		// A copy, so that a long call does not keep its whole request.
		bot: strings.Clone(strings.ToValidUTF8(bot[:min(len(bot), maxBotID)], "\ufffd")),
	}, true
}

// check refuses a request that is not to reach a fleet. The rest of the handshake
// is between the two ends.
func (t target) check(r *http.Request) *refusal {
	switch {
	case t.escapes:
		return &refusal{status: http.StatusBadRequest, outcome: outcome.BadRequest, reason: "the path has a dot segment"}
	case r.Method != http.MethodGet || !r.ProtoAtLeast(1, 1) || !upgradesToWebSocket(r.Header):
		return &refusal{status: http.StatusUpgradeRequired, outcome: outcome.BadRequest, reason: "this path takes WebSocket calls only"}
	case r.ContentLength != 0:
		return &refusal{status: http.StatusBadRequest, outcome: outcome.BadRequest, reason: "an upgrade has no body"}
	}
	return nil
}

func upgradesToWebSocket(header http.Header) bool {
	return httpguts.HeaderValuesContainsToken(header["Connection"], "upgrade") &&
		httpguts.HeaderValuesContainsToken(header["Upgrade"], "websocket")
}
