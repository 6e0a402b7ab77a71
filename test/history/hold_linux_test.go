package history_test

import (
	"maps"
	"net"
	"net/http"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func init() {
	maps.Copy(wordings, map[string][]string{
		"no bot was free, so Callgate answered the call and held it": {"held", "queued"},
		"No bot was free, so the call was held for %s":               {"held", "queued", "hold-runs-out"},
		"The call was on hold for %s with no bot to take it, and %s": {"hold-runs-out", "held", "all-at-cap"},

		"it is still on hold":                     {"on-hold", "hold-left", "live"},
		"no bot became free within CALLGATE_HOLD": {"hold-runs-out", "hold-left", "hold-refused"},
		"the caller left while on hold":           {"hold-left", "hold-runs-out", "caller-left"},
		"Callgate ended the hold: %s":             {"hold-refused", "hold-runs-out"},
		"%s (%d times)":                           {"held-again", "hold-refused"},
	})
	const holding = "maxconn=1 hold=5m"
	maps.Copy(scenes, map[string]scene{
		"on-hold": {keys: holding, play: func(s *stage) string { s.hold(); return s.whyNow() }},
		"hold-left": {keys: holding, play: func(s *stage) string {
			_, caller := s.hold()
			require.NoError(s.T, caller.Close())
			return s.why()
		}},
		"hold-runs-out": {keys: "maxconn=1 hold=1s", play: func(s *stage) string { s.connect(); s.ring(""); return s.why() }},
		"held": {keys: holding, play: func(s *stage) string {
			free, caller := s.hold()
			free()
			return s.finish(s.join(caller, s.next()))
		}},
		"held-again": {keys: holding, play: func(s *stage) string {
			free, caller := s.hold()
			free()
			s.refuse(429, 429)
			return s.finish(s.join(caller, s.next()))
		}},
		"hold-refused": {keys: holding, play: func(s *stage) string {
			free, _ := s.hold()
			free()
			s.refuse(403)
			return s.why()
		}},
	})
}

// hold fills the fleet, and places a call that is held until free is called.
func (s *stage) hold() (free func(), caller net.Conn) {
	first := s.connect()
	caller = s.ring("")
	harness.Wait(s.T, "the call is held", func() bool { return s.API(http.MethodGet, "/api/v1/why?id="+s.id(), "").Status == http.StatusOK })
	return func() { first.Goodbye(first.Carrier, 1000, "") }, caller
}
