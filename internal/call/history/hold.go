package history

import (
	"net/http"

	"callgate/internal/call/outcome"
	"callgate/internal/wire/relay"
)

// OnHold reports whether the caller is waiting for a bot now.
func (r *Record) OnHold() bool { return r.Outcome == outcome.Held && r.EndedBy == "" }

// neverServed reports whether the carrier has had a 101, and no bot has had the call.
func (r *Record) neverServed() bool {
	return r.Status == http.StatusSwitchingProtocols && !r.Connected()
}

// holdsEnd says how a hold stands that has led to no bot.
func (r *Record) holdsEnd() string {
	switch {
	case r.OnHold():
		return phrase("it is still on hold")
	case r.Outcome == outcome.HoldTimeout:
		return phrase("no bot became free within CALLGATE_HOLD")
	case r.EndedBy == relay.ByCarrier:
		return phrase("the caller left while on hold")
	default:
		return phrase("Callgate ended the hold: %s", r.Reason)
	}
}

func (s *sentences) hold(r *Record) {
	switch {
	case r.neverServed():
		s.add("The call was on hold for %s with no bot to take it, and %s", span(r.HeldMS), r.holdsEnd())
	case r.HeldMS > 0:
		s.add("No bot was free, so the call was held for %s", span(r.HeldMS))
	}
}
