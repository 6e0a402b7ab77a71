// Package adminapi holds what the operator's interfaces have in common. Each is a
// package below this one: rest, prom, page and haproxy. None has logic of its own:
// each reads snapshots of a [Source] and calls the roster's operations.
package adminapi

import (
	"net/http"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/call/history"
	"callgate/internal/call/live"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/internal/printable"
	"callgate/internal/wire/httpwire"
	"callgate/tlsconf"
)

// Process is the running process, as far as operators see it.
type Process interface {
	// Lister has the calls of this process and of the older ones.
	live.Lister
	// Bytes returns all that this process has relayed from carriers and to them.
	Bytes() (in, out int64)
	// Certificates returns when each certificate expires, by name.
	Certificates() map[string]time.Time
	// Elders returns the ids of the older processes that are finishing their calls.
	Elders() []int
	// Redis reports whether Redis is configured and, if it is out of use, why.
	Redis() (configured bool, trouble error)
	Started() time.Time
	Stopping() bool
}

// Source is the parts of one process that operators read and change.
type Source struct {
	Settings *config.Settings
	Process  Process
	Roster   *roster.Roster
	Pool     *balancer.Pool
	Metrics  *metrics.Metrics
	Log      *logging.Log
	// History is nil when no records are kept.
	History history.Finder
	// Certificates is nil when no TLS is served.
	Certificates *tlsconf.Source
	// Workers says that the roster's members are the workers of a fleet host.
	Workers bool
}

// TakesCalls reports whether a call could be served: a fleet is alive, or calls are held until one is.
func (s *Source) TakesCalls() bool {
	return s.Pool.Alive() || slices.ContainsFunc(s.Roster.Pools().All(), func(p *pools.Pool) bool { return p.Settings.Hold > 0 })
}

// NoRoute refuses a path that the admin listener does not have.
func NoRoute(_ http.ResponseWriter, r *http.Request) error {
	return httpwire.Errorf(http.StatusNotFound, "no such route: %s; try /api/v1/fleets or /stats", printable.Excerpt(r.URL.Path))
}

// Held returns the number of calls that are held, in the older processes too. It is no
// method of [Process], as the public package admin lets others implement that.
func (s *Source) Held() int {
	if holder, ok := s.Process.(interface{ Held() int }); ok {
		return holder.Held()
	}
	return 0
}
