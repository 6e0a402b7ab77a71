package proxy

import (
	"net/netip"
	"time"

	"callgate/internal/config"
	"callgate/internal/wire/httpwire"
)

// Policy says how hard to try for a call.
type Policy struct {
	QueueTimeout    time.Duration // for all of a call's tries together
	ResponseTimeout time.Duration // for one fleet; zero for none
	Retries         int
	Retry429        bool

	// RetryStatuses are the other answers after which another fleet is tried.
	RetryStatuses []int
	// SetupTimeout, unless it is zero, bounds the time from a request to its answer.
	SetupTimeout time.Duration
	// HedgeAfter, unless it is zero, is how long a try may go unanswered before a
	// second starts beside it.
	HedgeAfter time.Duration
	// Rescue moves a call to another fleet if its bot fails before it has spoken.
	Rescue bool
	// FirstMessageTimeout, unless it is zero, ends a call whose caller has sent no data by then.
	FirstMessageTimeout time.Duration

	// Routes are the paths that take calls, each with all below it. They have no
	// trailing slash, except for "/". With none, they are /ws and /exotel.
	Routes []string
	// OwnHost gives a fleet its own name as the Host, in place of the carrier's.
	OwnHost bool
	// TrustedProxies may say who the caller is.
	TrustedProxies []netip.Prefix
	// Unplaced, if set, answers a call that no fleet took or refused for itself,
	// in place of the 429, 502, 503 or 504 that it would get.
	Unplaced *httpwire.Answer
	// PassPlain gives Next the requests on a call's path that ask for no WebSocket.
	PassPlain bool
	// FreeOnClose frees a slot when the fleet closes, before the carrier has too.
	FreeOnClose bool

	// secretPaths says that what follows a route names no bot, and must not be kept.
	secretPaths bool
	// settings has all that a call goes by and that has no field above.
	settings config.Settings
}

// NewPolicy returns the policy that the settings describe.
func NewPolicy(s *config.Settings) Policy {
	return Policy{
		QueueTimeout:        s.QueueTimeout,
		ResponseTimeout:     s.ResponseTimeout,
		Retries:             s.Retries,
		Retry429:            s.Retry429,
		RetryStatuses:       s.RetryStatuses,
		SetupTimeout:        s.SetupTimeout,
		HedgeAfter:          s.HedgeAfter,
		Rescue:              s.Rescue,
		FirstMessageTimeout: s.FirstMessageTimeout,
		Routes:              s.Routes,
		OwnHost:             s.FleetHost == "own",
		TrustedProxies:      s.TrustedProxies,
		FreeOnClose:         true,
		secretPaths:         !s.BotInPath,
		settings:            *s,
	}
}

// readsEveryMessage reports whether a setting needs more of a call than the relay will inflate.
func (p *Policy) readsEveryMessage() bool {
	return p.settings.MeasureAudio || p.settings.FirstSoundTimeout > 0
}
