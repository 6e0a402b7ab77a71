package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/google/renameio/v2"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"callgate/internal/sim/devca"
	"callgate/internal/sim/fleetsim"
)

type fleetSimFlags struct {
	opts                     fleetsim.Options
	fault                    fleetsim.Fault
	fleets, occupied, faulty int
	lone, plain, whileBusy   bool

	socketDir, host, fleetsFile, caFile, certFile, keyFile string

	healthDelay, churn, faultAfter, freezeAfter, dieAfter, outage, duration, linger time.Duration
}

func newFleetSimCommand() *cobra.Command {
	var f fleetSimFlags
	cmd := &cobra.Command{
		Use:   "fleet-sim",
		Short: "Simulate fleets or workers that echo calls or talk",
		Long: "Simulate fleets, or the lone workers of a fleet host. Each worker takes one call and echoes it or talks.\n" +
			"PUT /fault on any of them changes its fault; the body is a value of --fault.\n" +
			"The counters are printed as JSON at exit.",
		Example: "  callgate fleet-sim --fleets 3 --fleets-file fleets.txt --ca-out fleet-ca.pem\n" +
			"  callgate fleet-sim --plain --listen 0.0.0.0:9000 --die-after 1m --outage 10s\n" +
			"  callgate fleet-sim --fleets 3 --faulty 1 --fault status=502\n" +
			"  callgate fleet-sim --workers 4 --socket-dir ./workers --health-delay 6s --only-while-busy",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.fleets, "fleets", 1, "how many fleets to run")
	flags.IntVar(&f.opts.Workers, "workers", 16, "workers in each fleet, or how many lone workers")
	flags.BoolVar(&f.lone, "lone", false, "run lone workers, each on its own port without TLS, in place of fleets")
	flags.StringVar(&f.socketDir, "socket-dir", "", "run lone workers on the sockets worker-N.sock in this `directory`")
	flags.StringVar(&f.opts.Addr, "listen", "127.0.0.1:0", "first `host:port`; the others follow it, and port 0 takes free ones")
	flags.StringVar(&f.host, "host", "", "`name` by which others reach the fleets, for the certificate and the fleets file")
	flags.StringVar(&f.fleetsFile, "fleets-file", "", "write the URLs to this `file` once all are listening")
	flags.StringVar(&f.caFile, "ca-out", "", "write the throwaway CA's certificate to this `file`")
	flags.StringVar(&f.certFile, "cert", "", "serve this PEM `file` in place of a throwaway certificate")
	flags.StringVar(&f.keyFile, "key", "", "the key's `file`, if --cert does not hold it")
	flags.BoolVar(&f.plain, "plain", false, "serve without TLS")
	flags.BoolVar(&f.opts.Silent, "silent", false, "do not echo")
	flags.BoolVar(&f.opts.Talk, "talk", false, "do not echo, but greet each caller and reply when they have spoken")
	flags.DurationVar(&f.opts.ReplyAfter, "reply-after", fleetsim.DefaultReplyAfter, "with --talk, the silence before each reply")
	flags.DurationVar(&f.opts.PostHold, "post-hold", 30*time.Second, "how long a POST keeps its worker; 0 is for good")
	flags.DurationVar(&f.churn, "churn", 0, "start or end a call that bypasses the ingress this often")
	flags.IntVar(&f.occupied, "occupied", 0, "workers of each fleet that are busy from the start")
	flags.DurationVar(&f.healthDelay, "health-delay", 0, "take this long over each health reply")
	flags.BoolVar(&f.whileBusy, "only-while-busy", false, "apply --health-delay only while a worker is busy")
	flags.Func("fault", "pass probes but fail calls in this `way`: "+fleetsim.FaultForms, func(text string) (err error) {
		f.fault, err = fleetsim.ParseFault(text)
		return err
	})
	flags.DurationVar(&f.faultAfter, "fault-after", 0, "start --fault after this long (default at once)")
	flags.DurationVar(&f.freezeAfter, "freeze-after", 0, "stop answering after this long, with connections left open")
	flags.DurationVar(&f.dieAfter, "die-after", 0, "close every connection and stop listening after this long")
	flags.DurationVar(&f.outage, "outage", 0, "come back this long after failing, freezing or dying (default never)")
	flags.IntVar(&f.faulty, "faulty", 0, "only the first `n` are occupied, slow, fail, freeze or die (default all)")
	flags.DurationVar(&f.duration, "duration", 0, "exit after this long (default at Ctrl-C or SIGTERM)")
	flags.DurationVar(&f.linger, "linger", 0, "after Ctrl-C or SIGTERM, serve this long and then until the last call has ended")
	cmd.MarkFlagsMutuallyExclusive("plain", "cert", "ca-out", "lone")
	cmd.MarkFlagsMutuallyExclusive("socket-dir", "cert", "ca-out")
	cmd.MarkFlagsMutuallyExclusive("silent", "talk")
	cmd.MarkFlagsMutuallyExclusive("fleets", "lone")
	cmd.MarkFlagsMutuallyExclusive("fleets", "socket-dir")
	return cmd
}

func (f *fleetSimFlags) run(cmd *cobra.Command) error {
	if err := f.check(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	group, err := f.start()
	if err != nil {
		return err
	}
	defer group.Close()

	faulty := group
	if f.faulty > 0 {
		faulty = group[:min(f.faulty, len(group))]
	}
	for _, s := range faulty {
		s.Occupy(f.occupied)
		if f.faultAfter == 0 {
			s.SetFault(f.fault) // before anyone learns the URLs
		}
		if f.whileBusy {
			s.SlowHealthWhileBusy(f.healthDelay)
		} else {
			s.SlowHealth(f.healthDelay)
		}
	}
	if list := group.List(f.host); f.fleetsFile == "" {
		cmd.PrintErr("Listening on\n", list)
	} else if err := renameio.WriteFile(f.fleetsFile, []byte(list), 0o644); err != nil {
		return fmt.Errorf("--fleets-file: %w", err)
	} else {
		cmd.PrintErrf("Listening; the URLs are in %s\n", f.fleetsFile)
	}

	if err := f.play(ctx, group, faulty); err != nil {
		return err
	}
	if signalled := ctx.Err() != nil; signalled && f.linger > 0 {
		again, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		cmd.PrintErrln("Exiting once the calls have ended, or at a second signal")
		group.Linger(again, f.linger)
	}
	out := json.NewEncoder(cmd.OutOrStdout())
	out.SetIndent("", "  ")
	return out.Encode(group.Summary())
}

func (f *fleetSimFlags) check() error {
	switch {
	case f.opts.Workers < 1:
		return fmt.Errorf("--workers is %d: give 1 or more", f.opts.Workers)
	case min(f.occupied, f.faulty) < 0:
		return errors.New("--occupied and --faulty cannot be negative")
	case min(f.opts.PostHold, f.opts.ReplyAfter, f.healthDelay, f.churn, f.faultAfter, f.freezeAfter, f.dieAfter, f.outage, f.duration, f.linger) < 0:
		return errors.New("a duration is negative: give one such as 5s")
	case f.faultAfter > 0 && f.fault == (fleetsim.Fault{}):
		return errors.New("--fault-after needs --fault")
	case f.keyFile != "" && f.certFile == "":
		return errors.New("--key needs --cert")
	}
	return nil
}

func (f *fleetSimFlags) start() (fleetsim.Group, error) {
	if f.socketDir != "" {
		if err := os.MkdirAll(f.socketDir, 0o755); err != nil {
			return nil, fmt.Errorf("--socket-dir: %w", err)
		}
	}
	if f.lone || f.socketDir != "" {
		return fleetsim.StartWorkers(f.opts.Workers, f.socketDir, f.opts)
	}
	if !f.plain {
		cert, err := f.certificate()
		if err != nil {
			return nil, err
		}
		f.opts.Certificate = &cert
	}
	return fleetsim.StartFleets(f.fleets, f.opts)
}

func (f *fleetSimFlags) certificate() (tls.Certificate, error) {
	if f.certFile != "" {
		cert, err := tls.LoadX509KeyPair(f.certFile, cmp.Or(f.keyFile, f.certFile))
		if err != nil {
			return tls.Certificate{}, fmt.Errorf("--cert %s: %w", f.certFile, err)
		}
		return cert, nil
	}
	ca, err := devca.New()
	if err != nil {
		return tls.Certificate{}, err
	}
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	listenHost, _, _ := net.SplitHostPort(f.opts.Addr) // a bad address is refused at the start
	for _, host := range []string{f.host, listenHost} {
		if host != "" {
			hosts = append(hosts, host)
		}
	}
	cert, err := ca.Issue(hosts...)
	if err != nil {
		return tls.Certificate{}, err
	}
	if f.caFile != "" {
		if err := ca.WriteFile(f.caFile); err != nil {
			return tls.Certificate{}, fmt.Errorf("--ca-out: %w", err)
		}
	}
	return cert.TLS, nil
}

// play throws the timed switches, and returns when it is time to exit.
func (f *fleetSimFlags) play(ctx context.Context, group, faulty fleetsim.Group) error {
	if f.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.duration)
		defer cancel()
	}
	tasks, ctx := errgroup.WithContext(ctx)
	if f.churn > 0 {
		go group.Churn(ctx, f.churn)
	}
	startsWithOutage := f.fault != (fleetsim.Fault{}) && f.outage > 0
	if f.faultAfter > 0 || startsWithOutage {
		go faulty.FailAfter(ctx, f.fault, f.faultAfter, f.outage)
	}
	if f.freezeAfter > 0 {
		go faulty.FreezeAfter(ctx, f.freezeAfter, f.outage)
	}
	if f.dieAfter > 0 {
		tasks.Go(func() error { return faulty.DieAfter(ctx, f.dieAfter, f.outage) })
	}
	<-ctx.Done()
	return tasks.Wait()
}
