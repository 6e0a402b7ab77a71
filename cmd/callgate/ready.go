package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/balancer"
	"callgate/internal/cli/remote"
)

func newReadyCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:               "ready NAME",
		Short:             "Put a fleet back in service after drain or maint",
		Example:           "  callgate ready fleet1",
		Args:              oneName,
		ValidArgsFunction: completeName,
	}, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.SetState(ctx, args[0], balancer.Ready, false)
	})
}
