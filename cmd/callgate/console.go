package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"callgate/internal/adminapi/api"
	"callgate/internal/cli/remote"
	"callgate/internal/config"
)

// operate completes a command that talks to a running process.
func operate(cmd *cobra.Command, run func(context.Context, *remote.Console, []string) error) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := openConsole(cmd)
		if err != nil {
			return err
		}
		c.JSON = *asJSON
		return withRemedy(run(cmd.Context(), c, args))
	}
	return cmd
}

func openConsole(cmd *cobra.Command) (*remote.Console, error) {
	settings, _, err := loadSettings(cmd, config.Client)
	if err != nil {
		return nil, err
	}
	return remote.New(settings, remote.Printer{Out: cmd.OutOrStdout()})
}

// withRemedy words the failures that come of running a command with other settings
// than the process has.
func withRemedy(err error) error {
	refusal, refused := errors.AsType[*api.Error](err)
	switch {
	case errors.Is(err, api.ErrNoAnswer):
		return fmt.Errorf("%w\nIf Callgate is running, set CALLGATE_ADMIN_ADDR as it has it, or name its settings with --env-file", err)
	case refused && refusal.Status == http.StatusUnauthorized:
		return errors.New("the token is missing or wrong: set CALLGATE_ADMIN_TOKEN as Callgate has it, or name its settings with --env-file")
	default:
		return err
	}
}

// oneName accepts the name of a fleet.
func oneName(cmd *cobra.Command, args []string) error {
	if len(args) != 1 || args[0] == "" {
		return fmt.Errorf("%s takes the name of one fleet or worker, as `callgate status` lists them", cmd.Name())
	}
	return nil
}

// completeName offers the running process's fleets, without keeping the shell waiting.
func completeName(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	c, err := openConsole(cmd)
	if err != nil || len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	c.Client.Timeout, c.Client.Patience = 3*time.Second, 0
	fleets, _ := c.Client.Fleets(cmd.Context()) // a completion has nowhere to show an error
	var names []cobra.Completion
	for _, f := range fleets {
		if strings.HasPrefix(f.Name, typed) {
			names = append(names, cobra.CompletionWithDesc(f.Name, string(f.Health)+", "+f.State))
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
