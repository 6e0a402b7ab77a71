package main

import (
	"os"

	"github.com/spf13/cobra"

	"callgate/internal/config"
)

// loadSettings reads the environment and the file named by --env-file. The
// caller shows the warnings.
func loadSettings(cmd *cobra.Command, role config.Role) (*config.Settings, []string, error) {
	envFile, err := cmd.Flags().GetString("env-file")
	if err != nil {
		return nil, nil, err
	}
	return config.Load(role, envFile, os.Environ())
}
