package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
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
		return withRemedy(cmd, run(cmd.Context(), c, args))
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
func withRemedy(cmd *cobra.Command, err error) error {
	refusal, refused := errors.AsType[*api.Error](err)
	switch {
	case errors.Is(err, api.ErrNoAnswer):
		err = fmt.Errorf("%w\nIf Callgate is running, set CALLGATE_ADMIN_ADDR as it has it, or name its settings with --env-file", err)
	case refused && refusal.Status == http.StatusUnauthorized:
		err = errors.New("the token is missing or wrong: set CALLGATE_ADMIN_TOKEN as Callgate has it, or name its settings with --env-file")
	default:
		return err
	}
	return withPackagedFile(cmd, err)
}

// operateOnFleet is operate for a command that takes the name of one fleet.
func operateOnFleet(cmd *cobra.Command, run func(ctx context.Context, c *remote.Console, name string) error) *cobra.Command {
	cmd.Args, cmd.ValidArgsFunction = oneName, completeName
	return operate(cmd, func(ctx context.Context, c *remote.Console, args []string) error {
		name := strings.TrimSpace(args[0])
		err := run(ctx, c, name)
		if refusal, refused := errors.AsType[*api.Error](err); refused && refusal.Status == http.StatusNotFound {
			fleets, _ := c.Client.Fleets(ctx) // without them there is just no guess
			if meant := meantFleet(name, fleets); meant != "" {
				return fmt.Errorf("%w: did you mean callgate %s %s?", err, cmd.Name(), meant)
			}
			return fmt.Errorf("%w: callgate status lists the names", err)
		}
		return err
	})
}

// meantFleet returns the one fleet that typed is most like, by its name or its address.
func meantFleet(typed string, fleets []api.Fleet) (name string) {
	const maxTypos = 2
	typed, least := strings.ToLower(typed), maxTypos+1
	for _, f := range fleets {
		typos := levenshtein.ComputeDistance(typed, strings.ToLower(f.Name))
		if _, address, _ := strings.Cut(f.URL, "://"); typed == f.URL || typed == address {
			typos = 0
		}
		switch {
		case typos < least:
			name, least = f.Name, typos
		case typos == least:
			name = ""
		}
	}
	return name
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
