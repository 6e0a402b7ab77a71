package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

// newGuessedCommands answers the words that operators bring from other programs. For
// these cobra would suggest nothing, or the opposite.
func newGuessedCommands() []*cobra.Command {
	return []*cobra.Command{
		newGuessedCommand("to put a fleet back in service, run callgate ready NAME", "undrain", "unmaint"),
		newGuessedCommand("to apply changed settings and files without cutting a call, run systemctl reload callgate, or callgate upgrade; "+
			"SIGHUP reads only the fleets, the carriers and the certificates again", "reload", "restart"),
		newGuessedCommand("to stop once the live calls have ended, run systemctl stop callgate, or send the process SIGTERM; "+
			"to take one fleet out of service, run callgate drain NAME", "stop", "shutdown", "quit"),
		newGuessedCommand("to start the ingress, run systemctl start callgate, or callgate serve", "start", "run"),
	}
}

func newGuessedCommand(advice, word string, synonyms ...string) *cobra.Command {
	return &cobra.Command{
		Use:                word,
		Aliases:            synonyms,
		Hidden:             true,
		DisableFlagParsing: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return fmt.Errorf("unknown command %q: %s", cmd.CalledAs(), advice)
		},
	}
}
