// Package ingress is the role of `callgate serve`.
package ingress

import (
	"log/slog"
	"net/http"
	"time"

	"callgate/internal/app/daemon"
	"callgate/internal/call/outbound"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/redisstore"
	"callgate/proxy"
)

// NewRole implements [daemon.NewRole].
func NewRole(s *config.Settings, log *logging.Log) (daemon.Role, error) {
	role := daemon.Role{
		Members:  pools.Read,
		Policy:   proxy.NewPolicy(s),
		Registry: registryWith(0),
	}
	if s.RedisURL == "" {
		return role, nil
	}

	store, err := NewStore(s, log.Logger)
	if err != nil {
		return daemon.Role{}, err
	}
	role.Registry, role.Certificates, role.Redis = registryWith(redisstore.Lag), store.Certificates, store.Trouble
	role.Activate = func(p daemon.Parts) daemon.Active {
		membership := store.Join(p.Node, p.Roster)
		return daemon.Active{Ledger: membership.Ledger(), Deactivate: func(exiting bool) {
			if exiting {
				membership.Leave()
			} else {
				membership.Yield()
			}
		}}
	}
	return role, nil
}

// NewStore returns the store in the Redis that the settings name.
func NewStore(s *config.Settings, log *slog.Logger) (*redisstore.Store, error) {
	store, err := redisstore.New(s.RedisURL, s.RedisPrefix, log)
	if err != nil {
		return nil, err
	}
	return store, store.UseCA(s.RedisCA)
}

func registryWith(lag time.Duration) func(daemon.Parts) http.Handler {
	return func(p daemon.Parts) http.Handler {
		r := &outbound.Registry{Settings: p.Settings, Pool: p.Pool, Roster: p.Roster, Metrics: p.Metrics, Log: p.Log.Calls, Lag: lag}
		return r.Handler()
	}
}
