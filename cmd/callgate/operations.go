package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"callgate/internal/adminapi"
	"callgate/internal/cli/remote"
)

// newOperationCommand returns drain, ready or another of [adminapi.Operations].
func newOperationCommand(operation adminapi.Operation) *cobra.Command {
	cmd := &cobra.Command{
		Use:               operation.Verb + " NAME",
		Short:             operation.Purpose,
		SuggestFor:        operation.Synonyms,
		Example:           "  callgate " + operation.Verb + " fleet1",
		Args:              oneName,
		ValidArgsFunction: completeName,
	}
	var wait bool
	if operation.CanWait {
		cmd.Example = "  callgate " + operation.Verb + " --wait fleet1"
		cmd.Flags().BoolVar(&wait, "wait", false, "show the calls running down, and return at zero")
	}
	return operate(cmd, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.Operate(ctx, operation, args[0], wait)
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
