package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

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
	settings, warnings, err := config.Load(role, envFile, os.Environ())
	return settings, warnings, withPackagedFile(cmd, err)
}

// packagedDir has the settings of the package's services.
const packagedDir = "/etc/callgate"

// withPackagedFile adds to the failure of a command that was given no settings file
// where the package has one. It is not read unasked: it may be for another process.
func withPackagedFile(cmd *cobra.Command, err error) error {
	if err == nil || cmd.Flag("env-file").Changed || isAbsent(packagedDir) {
		return err
	}
	file, hostFile := filepath.Join(packagedDir, "callgate.env"), filepath.Join(packagedDir, "host.env")
	onlyHost := isAbsent(file) && !isAbsent(hostFile)
	if onlyHost || cmd.Name() == "host" {
		file = hostFile
	}
	return fmt.Errorf("%w\nThe service's settings were not read: for those, add --env-file %s", err, file)
}

func isAbsent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}
