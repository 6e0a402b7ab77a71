package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/internal/cli/remote"
)

func newCallsCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:     "calls",
		Short:   "List the live calls, oldest first",
		Example: "  callgate calls --json",
		Args:    cobra.NoArgs,
	}, func(ctx context.Context, c *remote.Console, _ []string) error {
		return c.Calls(ctx)
	})
}
