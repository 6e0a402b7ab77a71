package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/internal/cli/remote"
)

func newStatusCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:        "status",
		SuggestFor: []string{"list", "ls", "fleets", "show"},
		Short:      "Show each fleet's health, state and calls",
		Long:       "Show each fleet's health, state and calls. On a fleet host it shows the workers.",
		Example:    "  callgate status --env-file /etc/callgate/callgate.env",
		Args:       cobra.NoArgs,
	}, func(ctx context.Context, c *remote.Console, _ []string) error {
		return c.Status(ctx)
	})
}
