package main

import (
	"time"

	"github.com/spf13/cobra"
)

func newHealthcheckCommand() *cobra.Command {
	var ready bool
	cmd := &cobra.Command{
		Use:   "healthcheck",
		Short: "Exit 0 if the process is serving",
		Long: `Exit 0 if the process answers on its admin listener. It is for an image with no
shell. Fleets that are down do not fail it, as a restart would not bring them back.

With --ready, also fail if it could not take a call: if no fleet is alive, if it is
stopping, or if the default name has no certificate.`,
		Example: "  callgate healthcheck",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := openConsole(cmd)
			if err != nil {
				return err
			}
			c.Client.Timeout = 4 * time.Second // within the image's limit, so that the cause shows
			if ready {
				return withRemedy(cmd, c.Client.Ready(cmd.Context()))
			}
			return withRemedy(cmd, c.Client.Ping(cmd.Context()))
		},
	}
	cmd.Flags().BoolVar(&ready, "ready", false, "also fail if the process could not take a call")
	return cmd
}
