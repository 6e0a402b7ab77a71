package main

import (
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"callgate/internal/app/daemon"
	"callgate/internal/app/host"
	"callgate/internal/app/ingress"
	"callgate/internal/cli/check"
	"callgate/internal/cli/remote"
	"callgate/internal/config"
	"callgate/internal/logging"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the settings, the certificates and every fleet",
		Long: `Check the settings, the certificates and Redis, probe every fleet once, and say what
the ingress would do with each and why. It needs no running ingress and changes nothing.
A fleet that is full or out of service does not fail the check.
With CALLGATE_WORKERS set, it checks a fleet host and its workers.
Run as root, it also warns of files that the service's user could not read.

With --body, judge one captured health body, and fail unless it would pass.`,
		Example: `  callgate check --env-file /etc/callgate/callgate.env
  curl -s https://fleet1.example.com/health/fleet | callgate check --body -`,
		Args: cobra.NoArgs,
	}
	body := cmd.Flags().String("body", "", "judge the health body in this `file`, or - for standard input")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		printer := remote.Printer{Out: cmd.OutOrStdout(), JSON: *asJSON}
		settings, _, err := loadSettings(cmd, config.Client)
		switch {
		case err != nil:
			return err
		case cmd.Flags().Changed("body"):
			return checkBody(cmd, *body, settings, printer)
		case len(settings.Workers) > 0:
			return checkAll(cmd, config.Host, host.NewRole, printer)
		default:
			return checkAll(cmd, config.Serve, ingress.NewRole, printer)
		}
	}
	return cmd
}

func checkBody(cmd *cobra.Command, path string, settings *config.Settings, printer remote.Printer) error {
	if path == "-" {
		return check.Body(cmd.InOrStdin(), settings, printer)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return check.Body(file, settings, printer)
}

func checkAll(cmd *cobra.Command, role config.Role, newRole daemon.NewRole, printer remote.Printer) error {
	settings, warnings, err := loadSettings(cmd, role)
	if err != nil {
		return err
	}
	log := logging.New(cmd.ErrOrStderr(), slog.LevelWarn, "text")
	defer log.Close()
	findings, err := check.Run(cmd.Context(), settings, cmd.Flag("env-file").Value.String(), warnings, log, newRole)
	if err != nil {
		return err
	}
	return findings.Print(printer)
}
