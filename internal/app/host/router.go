package host

import (
	"net/http"
	"strings"
	"time"

	"callgate/internal/app/daemon"
	"callgate/internal/call/outcome"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/listener"
)

// answerTimeout bounds the sending of an answer that is held in memory.
const answerTimeout = 10 * time.Second

// router serves every request that is not a WebSocket call.
type router struct {
	daemon.Parts
	stopping   func() bool
	callRoutes map[string]callRoute // by path
	bodies     listener.Bodies
}

func newRouter(parts daemon.Parts, stopping func() bool) *router {
	rt := &router{Parts: parts, stopping: stopping, callRoutes: map[string]callRoute{
		"/attach":           {route: "attach"},
		"/livekit/dialout":  {route: "dialout"},
		"/livekit/widget":   {route: "widget"},
		"/livekit/dispatch": {route: "dispatch", once: true},
	}}
	for _, s := range rt.callRoutes {
		outcome.StartCounters(rt.Metrics, s.route,
			outcome.Connected, outcome.FleetFull, outcome.FleetRefused, outcome.FleetFailed,
			outcome.Abandoned, outcome.BadRequest, outcome.Denied, outcome.CarrierFull)
	}
	return rt
}

func (rt *router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path, ok := plainPath(r.URL.Path)
	s, startsCall := rt.callRoutes[path]
	switch {
	case !ok:
		answer(w, r, refusal(http.StatusBadRequest, "ambiguous_path"))
	case startsCall && strings.EqualFold(r.Method, http.MethodPost):
		rt.admitCall(w, r, s)
	case path == "/health/fleet" && (r.Method == http.MethodGet || r.Method == http.MethodHead):
		answer(w, r, httpwire.JSON(http.StatusOK, describe(rt.Roster.Fleets(), rt.stopping()).String()))
	default:
		rt.admitOther(w, r)
	}
}

// plainPath returns the route that the most lenient worker could take path for, so
// that no spelling starts a call without a slot. The worker gets the path as it came.
func plainPath(path string) (string, bool) {
	segments, ok := httpwire.Segments(path)
	plain := strings.TrimSpace(strings.ToLower("/" + strings.Join(segments, "/")))
	return plain, ok && strings.HasPrefix(path, "/")
}

func answer(w http.ResponseWriter, r *http.Request, a *httpwire.Answer) {
	listener.Allow(r, answerTimeout)
	a.Send(w)
}
