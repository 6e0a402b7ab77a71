package main

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"callgate/internal/call/history/store"
	"callgate/internal/cli/remote"
	"callgate/internal/config"
)

// addImport gives history its flag --import, with which it needs no running process.
func addImport(cmd *cobra.Command) {
	var filters []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "json" {
			filters = append(filters, flag.Name)
		}
	})
	path := cmd.Flags().String("import", "", "copy the records of a history.db `file` into the PostgreSQL of CALLGATE_HISTORY_URL")
	for _, filter := range filters {
		cmd.MarkFlagsMutuallyExclusive("import", filter)
	}
	list := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("import") {
			return list(cmd, args)
		}
		return importHistory(cmd, *path)
	}
}

func importHistory(cmd *cobra.Command, path string) error {
	settings, _, err := loadSettings(cmd, config.Client)
	switch {
	case err != nil:
		return err
	case path == "":
		return errors.New("--import takes the path of a history.db")
	case settings.HistoryURL == "":
		return errors.New("--import copies into PostgreSQL: set CALLGATE_HISTORY_URL as Callgate has it, or name its settings with --env-file")
	case settings.History == 0:
		return errors.New("CALLGATE_HISTORY=0 keeps no records, so there is nothing to import")
	}
	imported, err := store.Import(cmd.Context(), path, settings.HistoryURL, settings.History)
	if err != nil {
		return err
	}
	asJSON, _ := cmd.Flags().GetBool("json") // which operate has declared
	out := remote.Printer{Out: cmd.OutOrStdout(), JSON: asJSON}
	out.Linef("Records added: %d. Already there: %d.", imported.Added, imported.Present)
	if imported.Expired > 0 {
		out.Linef("Left out, as older than CALLGATE_HISTORY (%s): %d.", settings.History, imported.Expired)
	}
	return remote.Data(out, imported)
}
