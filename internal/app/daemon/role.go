// Package daemon wires the parts of a running process together, and takes it through
// its life: start, reload, upgrade and stop. A [Role] makes it an ingress or a host.
package daemon

import (
	"net/http"

	"golang.org/x/crypto/acme/autocert"

	"callgate/balancer"
	"callgate/internal/access"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/proxy"
)

// Role is what sets one kind of process apart. Only Members and Policy must be set.
type Role struct {
	// Members reads the list of fleets or workers afresh.
	Members func(*config.Settings) (pools.List, error)
	Workers bool
	Policy  proxy.Policy
	// Certificates wraps the state directory's cache.
	Certificates func(local autocert.Cache) autocert.Cache

	// Public serves the HTTPS requests that are not calls; they get 404 otherwise.
	Public func(Parts) http.Handler
	// Registry serves the admin routes under /api/v1/fleet/.
	Registry func(Parts) http.Handler

	// Activate starts what only the newest process does. It must not wait for the
	// network. It is called again if an upgrade fails after Deactivate.
	Activate func(Parts) Active
	// Redis reports why Redis is out of use, if it is. It is nil without Redis.
	Redis func() error
}

// Served returns what the lines of the carriers file should speak of: see [access.Rules.Warnings].
func (r Role) Served(table *pools.Table) access.Served {
	if r.Workers {
		return nil
	}
	return table
}

// Active is what a role runs only while its process is the newest. Each field may be nil.
type Active struct {
	// Ledger is where the pool shares its slots. It is out of use before Deactivate.
	Ledger balancer.Ledger
	// Withdraw is called when the process is told to stop, while it still accepts.
	Withdraw func()
	// Deactivate ends that work, because the process exits or a successor takes over.
	Deactivate func(exiting bool)
}

// Parts is what a role has to work with.
type Parts struct {
	Settings *config.Settings
	Log      *logging.Log
	Metrics  *metrics.Metrics
	Pool     *balancer.Pool
	Roster   *roster.Roster
	Access   *access.Gate
	// Node is unique to this process and those that replace it in upgrades.
	Node string
}

// NewRole makes a role from the settings. It must not use the network.
type NewRole func(*config.Settings, *logging.Log) (Role, error)
