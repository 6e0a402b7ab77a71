package main

import (
	"github.com/spf13/cobra"

	"callgate/internal/adminapi"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "callgate",
		Short:         "A WSS ingress for voice calls",
		Example:       "  callgate demo",
		Version:       thisBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.PersistentFlags().String("env-file", "", "read CALLGATE_ settings from this `file` as well")
	root.AddCommand(
		newDemoCommand(),
		newServeCommand(),
		newHostCommand(),
		newUpgradeCommand(),
		newStatusCommand(),
		newCallsCommand(),
		newWhyCommand(),
		newHistoryCommand(),
		newHangupCommand(),
		newAddFleetCommand(),
		newRemoveFleetCommand(),
		newCheckCommand(),
		newHealthcheckCommand(),
		newFleetSimCommand(),
		newLoadtestCommand(),
		newInitCommand(),
		newVersionCommand(),
	)
	for _, operation := range adminapi.Operations() {
		root.AddCommand(newOperationCommand(operation))
	}
	root.AddCommand(newGuessedCommands()...)
	allowDays(root.Commands())
	return root
}
