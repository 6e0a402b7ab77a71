package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"callgate/internal/cli/demo"
)

func newDemoCommand() *cobra.Command {
	opts := demo.Options{Out: os.Stdout, Program: os.Args[0]}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch the ingress route calls between simulated fleets",
		Long: `Watch the real ingress route synthetic calls for about 20 s, while one simulated
fleet fills up, one is drained, one fails its calls and one dies. It ends by explaining
one of its calls, and fails if a call is lost that should not have been.

It reads no settings, listens on loopback only, and leaves no files.`,
		Example: "  callgate demo\n  callgate demo --stay",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Each of these would end the process before it has removed its files.
			signal.Ignore(syscall.SIGPIPE)
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()

			opts.Live = term.IsTerminal(int(os.Stdout.Fd())) && os.Getenv("TERM") != "dumb"
			opts.Colour = opts.Live && os.Getenv("NO_COLOR") == ""
			return demo.Run(ctx, opts)
		},
	}
	cmd.Flags().BoolVar(&opts.Stay, "stay", false, "keep running after the summary, and print commands to try")
	return cmd
}
