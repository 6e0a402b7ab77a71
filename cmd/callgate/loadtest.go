package main

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/term"

	"callgate/internal/audio"
	"callgate/internal/sim/loadgen"
	"callgate/internal/textfile"
)

type loadtestFlags struct {
	opts        loadgen.Options
	headers     []string
	credentials credentialFlags
	caFile      string
	audioFile   string
	json        bool
}

func newLoadtestCommand() *cobra.Command {
	f := loadtestFlags{opts: loadgen.Options{CallOptions: loadgen.CallOptions{TLS: &tls.Config{}}}}
	cmd := &cobra.Command{
		Use:   "loadtest URL",
		Short: "Place synthetic calls on any ingress and report how they fared",
		Long: "Place synthetic calls on any ingress and report how they fared. Ctrl-C hangs up and reports.\n" +
			"The exit status is 1 if a --max threshold is passed, no call is answered or a frame comes back corrupt;\n" +
			"with --talk, also if a call hears nothing or is cut.",
		Example: "  callgate loadtest wss://calls.example.com/exotel/echo --profile exotel --calls 200 --rate 20 --duration 1m\n" +
			"  callgate loadtest wss://calls.example.com/ws --talk --audio question.wav --duration 30s\n" +
			"  callgate loadtest wss://localhost:8443/ws/echo --ca ca.pem --max-failed 0 --max-p99 20ms --json",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVarP(&f.opts.Calls, "calls", "n", 10, "how many calls to place")
	flags.Float64Var(&f.opts.Rate, "rate", 50, "calls started each second; 0 starts all at once")
	flags.DurationVarP(&f.opts.Length, "duration", "d", 10*time.Second, "length of each call; 0 lasts until Ctrl-C")
	flags.StringVar((*string)(&f.opts.Profile), "profile", "", "messages to speak: "+loadgen.ProfileNames+" (default plain, or twilio with --talk)")
	flags.BoolVar(&f.opts.Talk, "talk", false, "listen and speak in turn, and time the replies of a bot that does not echo")
	flags.StringVar(&f.audioFile, "audio", "", "say this WAV `file` in each turn (default a built-in sound); implies --talk")
	flags.IntVar(&f.opts.FrameSize, "size", 0, "`bytes` in a frame, before any base64 (default the profile's)")
	flags.DurationVar(&f.opts.Interval, "interval", 0, "time between frames (default the profile's)")
	flags.BoolVar(&f.opts.FlatOut, "flat-out", false, "send as fast as the connection takes frames")
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "send this `'Name: value'`; may be repeated")
	f.credentials.add(cmd)
	flags.StringVar(&f.caFile, "ca", "", "verify the ingress against this PEM `file` (default the system's roots)")
	flags.StringVar(&f.opts.TLS.ServerName, "server-name", "", "`name` for SNI and verification (default the URL's host)")
	flags.BoolVar(&f.opts.TLS.InsecureSkipVerify, "insecure", false, "do not verify the ingress's certificate")
	flags.DurationVar(&f.opts.SetupTimeout, "timeout", 10*time.Second, "how long a call waits to be answered")
	flags.DurationVar(&f.opts.Grace, "grace", 5*time.Second, "how long an ending call waits for its last echoes")
	flags.BoolVar(&f.json, "json", false, "print the report as JSON")
	flags.Int64("max-failed", 0, "fail if more than `n` calls are not answered")
	flags.Int64("max-cut", 0, "fail if more than `n` calls are cut")
	flags.Int64("max-lost", 0, "fail if more than `n` frames are lost")
	flags.Duration("max-p99", 0, "fail if the round trip's p99 is longer")
	flags.Duration("max-setup-p99", 0, "fail if the set-up time's p99 is longer")
	cmd.MarkFlagsMutuallyExclusive("flat-out", "interval")
	cmd.MarkFlagsMutuallyExclusive("ca", "insecure")
	return cmd
}

func (f *loadtestFlags) run(cmd *cobra.Command, url string) (err error) {
	opts := f.opts
	opts.URL, opts.Meter = url, loadgen.NewMeter()
	if opts.Header, err = parseHeaderFlags(f.headers); err != nil {
		return err
	}
	if f.caFile != "" {
		if opts.TLS.RootCAs, err = textfile.ReadRoots(f.caFile); err != nil {
			return fmt.Errorf("--ca: %w", err)
		}
	}
	if f.audioFile != "" {
		opts.Talk = true
		if opts.Speech, err = audio.ReadWAV(f.audioFile); err != nil {
			return fmt.Errorf("--audio: %w", err)
		}
	}
	if err := opts.Validate(); err != nil {
		return err
	}
	if err := f.credentials.apply(&opts.CallOptions); err != nil {
		return err
	}

	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills
	clearBar := showLoadProgress(opts)
	report := loadgen.Run(ctx, opts)
	clearBar()

	if f.json {
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		err = out.Encode(report)
	} else {
		err = report.WriteText(cmd.OutOrStdout())
	}
	flags := cmd.Flags()
	return errors.Join(err, loadgen.Thresholds{
		Failed:       givenFlag(flags, "max-failed", flags.GetInt64),
		Cut:          givenFlag(flags, "max-cut", flags.GetInt64),
		Lost:         givenFlag(flags, "max-lost", flags.GetInt64),
		RoundTripP99: givenFlag(flags, "max-p99", flags.GetDuration),
		SetupP99:     givenFlag(flags, "max-setup-p99", flags.GetDuration),
	}.Check(report))
}

// givenFlag returns nil for a flag that is not on the command line.
func givenFlag[T any](flags *pflag.FlagSet, name string, get func(string) (T, error)) *T {
	value, err := get(name)
	if err != nil || !flags.Changed(name) {
		return nil
	}
	return &value
}

// parseHeaderFlags does not quote a bad header, which may be a credential.
func parseHeaderFlags(lines []string) (http.Header, error) {
	header := http.Header{}
	for i, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		if !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("--header number %d is malformed: write it as 'Name: value'", i+1)
		}
		header.Add(name, value)
	}
	return header, nil
}

// showLoadProgress draws a bar, on a terminal only, until stop is called.
func showLoadProgress(opts loadgen.Options) (stop func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func() {}
	}
	total := int64(-1) // a spinner
	if opts.Length > 0 {
		total = opts.Span().Milliseconds() + 1
	}
	bar := progressbar.NewOptions64(total, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetWidth(20),
		progressbar.OptionSetPredictTime(false), progressbar.OptionClearOnFinish())
	quit := make(chan struct{})
	go func() {
		for began := time.Now(); ; {
			select {
			case <-time.After(200 * time.Millisecond):
				p := opts.Meter.Progress()
				bar.Describe(fmt.Sprintf("%d live, %d done, %d failed, %d cut", p.Live, p.Completed, p.Failed, p.Cut))
				_ = bar.Set64(max(0, min(time.Since(began).Milliseconds(), total-1)))
			case quit <- struct{}{}:
				return
			}
		}
	}()
	return func() {
		<-quit
		_ = bar.Finish()
	}
}
