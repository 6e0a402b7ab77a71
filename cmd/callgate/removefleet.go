package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/internal/cli/remote"
)

func newRemoveFleetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove-fleet NAME",
		Short: "Remove a fleet that was added at run time",
		Long: `Remove a fleet that was added at run time. Its live calls finish.
A fleet from the settings is removed there.`,
		Example: "  callgate remove-fleet --wait fleet3",
	}
	wait := cmd.Flags().Bool("wait", false, "show the calls running down, and return at zero")
	return operateOnFleet(cmd, func(ctx context.Context, c *remote.Console, name string) error {
		return c.Remove(ctx, name, *wait)
	})
}
