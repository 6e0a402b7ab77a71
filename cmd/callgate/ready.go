package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"callgate/balancer"
	"callgate/internal/cli/remote"
)

func newReadyCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:               "ready NAME",
		Short:             "Put a fleet back in service after drain or maint",
		SuggestFor:        []string{"enable", "resume"},
		Example:           "  callgate ready fleet1",
		Args:              oneName,
		ValidArgsFunction: completeName,
	}, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.SetState(ctx, args[0], balancer.Ready, false)
	})
}

// newUndrainCommand catches the words for which cobra would suggest their opposites.
func newUndrainCommand() *cobra.Command {
	return &cobra.Command{
		Use:                "undrain",
		Aliases:            []string{"unmaint"},
		Hidden:             true,
		DisableFlagParsing: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return fmt.Errorf("unknown command %q: to put a fleet back in service, run callgate ready NAME", cmd.CalledAs())
		},
	}
}
