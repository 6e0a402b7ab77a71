package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"callgate/internal/app/handover"
	"callgate/internal/config"
)

func newUpgradeCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "upgrade",
		Short: "Replace the running process without cutting a call",
		Long: `Have the running process start the binary now on disk, with the settings file read
afresh, and hand over to it. The old process exits when its last call has ended.
If the new one cannot start, the old one goes on and this command says why.
The same holds for an older binary that would ignore one of the settings.`,
		Example: "  callgate upgrade --env-file /etc/callgate/callgate.env",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, _, err := loadSettings(cmd, config.Client)
			if err != nil {
				return err
			}
			pid, err := handover.RequestUpgrade(settings.StateDir, force)
			if err != nil {
				return withPackagedFile(cmd, err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "process %d now takes the calls\n", pid)
			return err
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "go on even if the new binary would ignore a setting")
	return cmd
}
