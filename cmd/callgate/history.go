package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"callgate/internal/adminapi/api"
	"callgate/internal/call/history"
	"callgate/internal/cli/remote"
	"callgate/internal/printable"
)

func newWhyCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:     "why ID",
		Short:   "Explain one call, live or ended, by its id or the carrier's",
		Example: "  callgate why CA1234",
		Args:    oneCallID,
	}, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.Why(ctx, args[0])
	})
}

func newHangupCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:     "hangup ID",
		Short:   "End a live call, by its id or the carrier's",
		Example: "  callgate hangup CA1234",
		Args:    oneCallID,
	}, func(ctx context.Context, c *remote.Console, args []string) error {
		return c.HangUp(ctx, args[0])
	})
}

func oneCallID(cmd *cobra.Command, args []string) error {
	if len(args) != 1 || args[0] == "" {
		return fmt.Errorf("%s takes one id: the carrier's for the call, or the one that `callgate calls` and `callgate history` show", cmd.Name())
	}
	return nil
}

func newHistoryCommand() *cobra.Command {
	const maxLimit = 100_000 // they are all held in memory
	cmd := &cobra.Command{
		Use:     "history",
		Short:   "List the calls that have ended or were refused, newest first",
		Example: "  callgate history --failed --since 2h\n  callgate history --fleet fleet2 --limit 5000 --csv > calls.csv",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errors.New("history takes only flags, such as --fleet NAME or --failed: for one call, run callgate why ID")
			}
			return nil
		},
	}
	flags, filters := cmd.Flags(), url.Values{}
	for name, usage := range map[string]string{
		"id":              "only the call with this `id`",
		"carrier_call_id": "only calls that the carrier knows by this `id`",
		"fleet":           "only calls on the fleet that has this `name` now, or this URL",
		"pool":            "only calls of the pool with this `name`",
		"bot":             "only calls for the bot with this `id`",
		"carrier":         "only calls from the carrier with this `name`",
		"outcome":         "only calls whose set-up had this `outcome`, such as connected or no_fleet",
		"ended_by":        "only calls that this `party` ended: carrier, fleet or ingress",
		"cursor":          "go on from the `cursor` that an earlier list ended with",
	} {
		flags.Func(strings.ReplaceAll(name, "_", "-"), usage, func(value string) error {
			filters.Set(name, strings.TrimSpace(value))
			return nil
		})
	}
	for name, usage := range map[string]string{
		"since": "only calls that started from this `time` on: 2h, 3d, 14:02 or 2026-01-31T14:02:00Z",
		"until": "only calls that started before this `time`",
	} {
		// Read here, so that a time is in the operator's zone.
		flags.Func(name, usage, func(value string) error {
			t, err := history.ParseTime(value, time.Now())
			filters.Set(name, t.Format(time.RFC3339Nano))
			return err
		})
	}
	failed := flags.Bool("failed", false, "only calls that were refused or did not end normally")
	limit := flags.Int("limit", history.DefaultLimit, "the most calls to list")
	asCSV := flags.Bool("csv", false, "print CSV, with every field")
	operate(cmd, func(ctx context.Context, c *remote.Console, _ []string) error {
		if *limit < 1 || *limit > maxLimit {
			return fmt.Errorf("--limit is %d: expected 1 to %d", *limit, maxLimit)
		}
		if *failed {
			filters.Set("failed", "true")
		}
		if err := requireKnownFleet(ctx, c, filters.Get("fleet")); err != nil {
			return err
		}
		return c.History(ctx, filters, *limit, *asCSV)
	})
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
	addImport(cmd)
	return cmd
}

// requireKnownFleet refuses a name that neither a fleet nor a record has, which would
// pass for a fleet without calls.
func requireKnownFleet(ctx context.Context, c *remote.Console, name string) error {
	if name == "" {
		return nil
	}
	fleets, err := c.Client.Fleets(ctx)
	if err != nil || slices.ContainsFunc(fleets, func(f api.Fleet) bool { return f.Name == name }) {
		return err
	}
	if recorded, err := c.AnyRecordHas(ctx, "fleet", name); err != nil || recorded {
		return err
	}
	advice := "callgate status lists the names"
	if meant := meantFleet(name, fleets); meant != "" {
		advice = "did you mean --fleet " + meant + "?"
	}
	return fmt.Errorf("no fleet and no record has the name %s: %s", printable.Excerpt(name), advice)
}
