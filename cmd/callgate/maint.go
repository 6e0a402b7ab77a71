package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/balancer"
	"callgate/internal/cli/remote"
)

func newMaintCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:               "maint NAME",
		Short:             "Drain a fleet, and stop probing it",
		Example:           "  callgate maint fleet1",
		Args:              oneName,
		ValidArgsFunction: completeName,
	}, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.SetState(ctx, args[0], balancer.Maint, false)
	})
}
