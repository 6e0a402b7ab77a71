package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"callgate/internal/cli/setup"
	"callgate/internal/printable"
)

func newInitCommand() *cobra.Command {
	var haproxyFile string
	how := setup.Import{Environ: os.Environ()}
	cmd := &cobra.Command{
		Use:   "init {DOMAIN [FLEETS_FILE] | --from-haproxy FILE} [OUT_DIR]",
		Short: "Write a settings file, a fleets file and a systemd unit",
		Long: `Write a checked callgate.env, fleets.txt and callgate.service to OUT_DIR, by
default the current directory. No file is ever replaced.

With DOMAIN, certificates are automatic. Give "" as FLEETS_FILE to name an
OUT_DIR and add fleets later.

With --from-haproxy, each line is converted, or is harmless and listed, or stops
the import. Backends become pools, and access rules go into carriers.txt.
Variables in the file are taken from the environment.`,
		Example: `  callgate init calls.example.com fleets.txt /etc/callgate
  callgate init --from-haproxy /etc/haproxy/haproxy.cfg /etc/callgate`,
		RunE: func(cmd *cobra.Command, args []string) error {
			var (
				plan *setup.Plan
				dir  string
				err  error
				arg  [3]string
			)
			copy(arg[:], args)
			hasImportFlags := how.Frontend+how.Backend != "" || how.DropAccessRules || how.DropUnconverted
			switch {
			case haproxyFile != "" && len(args) <= 1:
				plan, err = setup.FromHAProxy(haproxyFile, how)
				dir = arg[0]
			case haproxyFile == "" && hasImportFlags:
				err = errors.New("--frontend, --backend, --drop-access-rules and --drop-unconverted need --from-haproxy FILE")
			case haproxyFile == "" && arg[0] != "" && len(args) <= 3:
				plan, err = setup.ForDomain(arg[0], arg[1])
				dir = arg[2]
			default:
				err = errors.New("init takes DOMAIN [FLEETS_FILE] [OUT_DIR], or --from-haproxy FILE [OUT_DIR]")
			}
			if err != nil {
				return err
			}
			written, err := plan.Write(cmp.Or(dir, "."))
			if err != nil {
				return err
			}
			printPlan(cmd.OutOrStdout(), plan, written)
			return nil
		},
	}
	cmd.Flags().StringVar(&haproxyFile, "from-haproxy", "", "carry over the HAProxy configuration in this `file`")
	cmd.Flags().StringVar(&how.Frontend, "frontend", "", "`name` of the frontend that carriers call, if that is not clear")
	cmd.Flags().StringVar(&how.Backend, "backend", "", "`names` of the backends that take calls, with commas, if that is not clear")
	cmd.Flags().BoolVar(&how.DropAccessRules, "drop-access-rules", false, "go on without the access rules that cannot be carried over")
	cmd.Flags().BoolVar(&how.DropUnconverted, "drop-unconverted", false, "go on without the other lines that stop the import, though calls may then fail")
	return cmd
}

func printPlan(w io.Writer, plan *setup.Plan, written []string) {
	list := func(heading string, items ...string) {
		if len(items) == 0 {
			return
		}
		fmt.Fprintln(w, heading)
		for _, item := range items {
			fmt.Fprintln(w, " ", printable.String(item))
		}
		fmt.Fprintln(w)
	}
	list("Wrote:", written...)
	list("Not carried over:", plan.Skipped...)
	list("Not carried over, since Callgate does this with no setting:", plan.BuiltIn...)
	list("Warnings:", plan.Warnings...)
	fmt.Fprintf(w, "Fleets: %d. Next: callgate check --env-file %q\n", plan.Fleets, written[0])
}
