package main

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"callgate/internal/textfile"
)

// allowDays lets every duration flag of the commands take what a setting does, such as 7d.
func allowDays(commands []*cobra.Command) {
	for _, cmd := range commands {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if flag.Value.Type() == "duration" {
				flag.Value = durationWithDays{flag.Value}
				if flag.DefValue == "0s" {
					flag.DefValue = "0" // which the help leaves out, whatever the type
				}
			}
		})
	}
}

type durationWithDays struct{ pflag.Value }

func (d durationWithDays) Set(text string) error {
	parsed, err := textfile.ParseDuration(text)
	if err != nil {
		return errors.New("expected a duration with a unit, such as 500ms, 5s, 1h or 7d")
	}
	return d.Value.Set(parsed.String())
}
