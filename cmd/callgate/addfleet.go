package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"callgate/internal/adminapi/api"
	"callgate/internal/cli/remote"
	"callgate/internal/fleet"
)

func newAddFleetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add-fleet [NAME=]HOST[:PORT]",
		Short: "Check a fleet and put it in service",
		Long: `Have the ingress check a fleet's DNS, TLS and health body, and add it with the cap,
verification and check timing of its pool's last fleet. The command returns once the
fleet is up. If a step fails it says which, and nothing is left behind.`,
		Example:           "  callgate add-fleet fleet3.example.com\n  callgate add-fleet east=fleet4.example.com",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var addition api.Addition
	cmd.Flags().StringVar(&addition.Name, "name", "", "call it `NAME` instead of fleetN")
	cmd.Flags().StringVar(&addition.Pool, "pool", "", "add it to `POOL` instead of the default pool")
	cmd.Flags().BoolVar(&addition.DryRun, "dry-run", false, "check it, and change nothing")
	return operate(cmd, func(ctx context.Context, c *remote.Console, args []string) error {
		ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		name, address, named := fleet.CutName(args[0])
		if named {
			if err := fleet.CheckName(name); err != nil {
				return err
			}
			if addition.Name != "" && addition.Name != name {
				return errors.New("the fleet has two names: give NAME= or --name, not both")
			}
			addition.Name = name
		}
		addition.URL = address
		return c.Add(ctx, addition)
	})
}
