// Package ingress is the role of `callgate serve`.
package ingress

import (
	"callgate/internal/config"
	"callgate/internal/daemon"
	"callgate/internal/logging"
	"callgate/proxy"
)

// NewRole implements [daemon.NewRole].
func NewRole(s *config.Settings, _ *logging.Log) (daemon.Role, error) {
	return daemon.Role{
		Members: s.ReadFleets,
		Policy: proxy.Policy{
			QueueTimeout: s.QueueTimeout, ResponseTimeout: s.ResponseTimeout, Retries: s.Retries, Retry429: s.Retry429,
		},
	}, nil
}
