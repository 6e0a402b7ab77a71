package main

import (
	"context"

	"github.com/spf13/cobra"

	"callgate/internal/adminapi"
	"callgate/internal/cli/remote"
)

// newOperationCommand returns drain, ready or another of [adminapi.Operations].
func newOperationCommand(operation adminapi.Operation) *cobra.Command {
	cmd := &cobra.Command{
		Use:        operation.Verb + " NAME",
		Short:      operation.Purpose,
		SuggestFor: operation.Synonyms,
		Example:    "  callgate " + operation.Verb + " fleet1",
	}
	var wait bool
	if operation.CanWait {
		cmd.Example = "  callgate " + operation.Verb + " --wait fleet1"
		cmd.Flags().BoolVar(&wait, "wait", false, "show the calls running down, and return at zero")
	}
	return operateOnFleet(cmd, func(ctx context.Context, c *remote.Console, name string) error {
		return c.Operate(ctx, operation, name, wait)
	})
}
