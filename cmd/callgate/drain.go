package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/balancer"
	"callgate/internal/cli/remote"
)

func newDrainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "drain NAME",
		Short:             "Send a fleet no new calls, and let its live ones finish",
		Example:           "  callgate drain --wait fleet1",
		Args:              oneName,
		ValidArgsFunction: completeName,
	}
	wait := cmd.Flags().Bool("wait", false, "show the calls running down, and return at zero")
	return operate(cmd, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.SetState(ctx, args[0], balancer.Drain, *wait)
	})
}
