package main

import (
	"time"

	"github.com/spf13/cobra"
)

func newHealthcheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "healthcheck",
		Short: "Exit 0 if the process is serving",
		Long: `Exit 0 if the process answers on its admin listener. It is for an image with no
shell. Fleets that are down do not fail it, as a restart would not bring them back.`,
		Example: "  callgate healthcheck",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := openConsole(cmd)
			if err != nil {
				return err
			}
			c.Client.Timeout = 4 * time.Second // within the image's limit, so that the cause shows
			return withRemedy(c.Client.Ping(cmd.Context()))
		},
	}
}
