package main

import (
	"github.com/spf13/cobra"

	"callgate/internal/app/daemon"
	"callgate/internal/app/host"
	"callgate/internal/config"
)

func newHostCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "host",
		Short: "Run the router on a fleet host",
		Long: `Run the router on a fleet host, which gives each of CALLGATE_WORKERS one call at a time.

SIGHUP reloads the certificates. SIGUSR2 upgrades. SIGTERM withdraws the host from
its ingresses and stops once the calls have ended, and a second one stops at once.`,
		Example: "  CALLGATE_DOMAINS=fleet1.example.com CALLGATE_WORKERS='/run/core/worker-*.sock' callgate host",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			load := func() (*config.Settings, []string, error) { return loadSettings(cmd, config.Host) }
			return daemon.Run(load, host.NewRole)
		},
	}
}
