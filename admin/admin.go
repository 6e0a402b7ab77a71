// Package admin gives operators the JSON API, the metrics, the stats page and
// HAProxy's socket. None has logic of its own: each reads snapshots and calls the
// roster's operations.
package admin

import (
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/live"
	"callgate/internal/config"
	"callgate/internal/fleet/roster"
	"callgate/internal/logging"
	"callgate/internal/metrics"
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

// Admin is the operator's side of one process.
type Admin struct {
	Settings *config.Settings
	Process  Process
	Roster   *roster.Roster
	Pool     *balancer.Pool
	Metrics  *metrics.Metrics
	Log      *logging.Log
	// Registry, unless nil, serves the routes under /api/v1/fleet/.
	Registry http.Handler
	// Workers says that the roster's members are the workers of a fleet host.
	Workers bool

	history loadHistory
}
