// Bench measures Callgate beside HAProxy, nginx and Caddy, and prints Markdown tables.
//
//	go run ./test/bench [flags] [scenario ...]
//
// It needs Linux, two otherwise idle cores, a descriptor limit of 20,000, and
// haproxy, redis-server, nginx 1.27.3 or later and caddy on PATH.
//
// An entry of -proxies may be NAME=PATH. A peer's name then gives its program. The name
// floor is for a relay of plain TCP, to show the least that a frame can cost: it runs in
// frames and together only, and gets CALLGATE_HTTPS_ADDR and two CALLGATE_FLEETS without
// TLS. Any other name is another build of Callgate, such as last, the last release.
// The name audio needs no path: it is this build with CALLGATE_MEASURE_AUDIO, and runs only
// where the calls send Twilio's messages.
//
// The proxy has one core; the calls and the simulated fleets share another.
// Every proxy gets the same ECDSA certificate and cipher, speaks TLS 1.3 on both
// legs, verifies the fleets, may resume sessions with them, and logs one line a
// call to a file. All but nginx, which cannot, probe each fleet every second.
// Callgate runs with its default settings, and so keeps its history.
//
// Each round starts each proxy afresh, in rotating order, and a table gives the
// medians. A ratio is the median of the rounds' own ratios, as the machine drifts.
// CPU is the time that the scheduler counted for all threads of all the
// proxy's processes, kernel time included. Each scenario's comment has its method.
// The last table holds the ratios that were measured against their goals.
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
	manyRate            float64
	window              time.Duration
	proxies             []string
	programs            map[string]string // by the proxy's name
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
		{"frames-twilio", asTwilio((*rig).frames)},
		{"together", (*rig).together},
		{"setup", (*rig).setup},
		{"together-setup", (*rig).togetherSetup},
		{"many", (*rig).many},
		{"many-twilio", asTwilio((*rig).many)},
		{"growth", (*rig).growth},
		{"fairness", (*rig).fairness},
		{"held", (*rig).held},
		{"overload", (*rig).overload},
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
	proxies := flag.String("proxies", "callgate,haproxy,nginx,caddy", "proxies to compare; ratios are of the first to each other")
	flag.StringVar(&s.binary, "binary", "", "a prebuilt callgate (default: build this module's)")
	flag.IntVar(&s.fleets, "fleets", 1250, "fleets in probes and scale; scale holds 16 calls on each")
	flag.Float64Var(&s.manyRate, "rate", 150, "calls a second that arrive in many; lower it if a proxy fails some")
	flag.IntVar(&s.proxyCore, "proxy-core", 1, "core for the proxy")
	flag.IntVar(&s.loadCore, "load-core", 0, "core for the calls and the fleets")
	flag.BoolVar(&s.keep, "keep", false, "keep the directory with the configurations and logs")
	flag.Parse()
	s.programs = map[string]string{}
	for entry := range strings.SplitSeq(*proxies, ",") {
		name, path, _ := strings.Cut(entry, "=")
		name = strings.ToLower(name)
		s.proxies, s.programs[name] = append(s.proxies, name), path
	}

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
	results := map[string]*table{}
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
			results[sc.name] = t
			fmt.Printf("\n### %s\n\n%v", sc.name, t)
		}
	}
	fmt.Print(judgeGoals(results))
	return errors.Join(failures...)
}

func (s settings) check() error {
	for _, name := range s.proxies {
		if s.programs[name] == "" && !slices.Contains([]string{callgate, measuringAudio, haproxy, nginx, caddy}, name) {
			return fmt.Errorf("unknown proxy %q: use %s, %s, %s, %s, %s or NAME=PATH", name, callgate, measuringAudio, haproxy, nginx, caddy)
		}
	}
	if s.rounds < 1 || s.fleets < 2 || s.window <= 0 || s.manyRate < 1 {
		return errors.New("give at least 1 round, 2 fleets, 1 call a second and a window above zero")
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
