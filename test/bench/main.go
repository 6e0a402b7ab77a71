// Bench measures Callgate beside HAProxy and nginx, and prints Markdown tables.
//
//	go run ./test/bench [flags] [scenario ...]
//
// It needs Linux, two otherwise idle cores, a descriptor limit of 20,000, and
// Debian's haproxy, nginx and redis-server. The scenario failing needs a newer
// nginx on PATH. All scenarios take about 25 minutes.
//
// The proxy has one core; the calls and the simulated fleets share another.
// Every proxy gets the same ECDSA certificate and cipher, speaks TLS 1.3 on both
// legs, verifies the fleets, may resume sessions with them, and logs one line a
// call to a file. Callgate and HAProxy probe each fleet every second; nginx
// cannot. Callgate runs with its default settings.
//
// Each round starts each proxy afresh, in rotating order, and a table gives the
// medians. CPU is the time that the scheduler counted for all threads of all the
// proxy's processes, kernel time included. Each scenario's comment has its method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type settings struct {
	rounds, fleets      int
	window              time.Duration
	proxies             []string
	binary              string
	proxyCore, loadCore int
	keep                bool
}

type scenario struct {
	name string
	run  func(*rig, context.Context) (*table, error)
}

func scenarios() []scenario {
	return []scenario{
		{"frames", (*rig).frames},
		{"setup", (*rig).setup},
		{"memory", (*rig).memory},
		{"growth", (*rig).growth},
		{"fairness", (*rig).fairness},
		{"probes", (*rig).probes},
		{"scale", (*rig).scale},
		{"host", (*rig).host},
		{"failing", (*rig).failing},
	}
}

func main() {
	log.SetFlags(log.Ltime)
	var s settings
	flag.IntVar(&s.rounds, "rounds", 3, "rounds to take the median of")
	flag.DurationVar(&s.window, "window", 6*time.Second, "length of a steady measurement; probes takes five times this")
	proxies := flag.String("proxies", "callgate,haproxy,nginx", "proxies to compare; ratios are of the first to each other")
	flag.StringVar(&s.binary, "binary", "", "a prebuilt callgate (default: build this module's)")
	flag.IntVar(&s.fleets, "fleets", 1250, "fleets in probes and scale; scale holds 16 calls on each")
	flag.IntVar(&s.proxyCore, "proxy-core", 1, "core for the proxy")
	flag.IntVar(&s.loadCore, "load-core", 0, "core for the calls and the fleets")
	flag.BoolVar(&s.keep, "keep", false, "keep the directory with the configurations and logs")
	flag.Parse()
	s.proxies = strings.Split(strings.ToLower(*proxies), ",")

	if err := run(s, flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func run(s settings, names []string) error {
	chosen, err := choose(names)
	if err := errors.Join(err, s.check()); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	r, err := newRig(ctx, s)
	if err != nil {
		return err
	}
	defer r.close()

	fmt.Println(r.describe(ctx))
	var failures []error
	for _, sc := range chosen {
		log.Print(sc.name)
		t, err := sc.run(r, ctx)
		r.stopAll()
		switch {
		case ctx.Err() != nil:
			return errors.New("interrupted")
		case err != nil:
			log.Printf("%s failed: %v", sc.name, err)
			failures = append(failures, fmt.Errorf("%s failed", sc.name))
			r.keep = true
		default:
			fmt.Printf("\n### %s\n\n%v", sc.name, t)
		}
	}
	return errors.Join(failures...)
}

func (s settings) check() error {
	for _, name := range s.proxies {
		if name != callgate && name != haproxy && name != nginx {
			return fmt.Errorf("unknown proxy %q: use %s, %s or %s", name, callgate, haproxy, nginx)
		}
	}
	if s.rounds < 1 || s.fleets < 2 || s.window <= 0 {
		return errors.New("give at least 1 round, 2 fleets and a window above zero")
	}
	return nil
}

func choose(names []string) ([]scenario, error) {
	all := scenarios()
	if len(names) == 0 {
		return all, nil
	}
	var known []string
	for _, sc := range all {
		known = append(known, sc.name)
	}
	var chosen []scenario
	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("unknown scenario %q: use %s, after any flags", name, strings.Join(known, ", "))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}
