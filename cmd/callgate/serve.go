package main

import (
	"github.com/spf13/cobra"

	"callgate/internal/app/daemon"
	"callgate/internal/app/ingress"
	"callgate/internal/config"
)

func newServeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the ingress",
		Long: `Run the ingress, as the CALLGATE_ settings describe it.

SIGHUP reloads the fleets file and the certificates. SIGUSR2 upgrades.
SIGTERM stops once the calls have ended, and a second one stops at once.`,
		Example: "  CALLGATE_DOMAINS=calls.example.com CALLGATE_FLEETS=fleet1.example.com,fleet2.example.com callgate serve",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			load := func() (*config.Settings, []string, error) { return loadSettings(cmd, config.Serve) }
			return daemon.Run(load, ingress.NewRole)
		},
	}
}
