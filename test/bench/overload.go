package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"callgate/internal/sim/loadgen"
)

const (
	overloadRate = 600 // calls a second
	competitors  = 2
)

// overload measures what arrivals beyond Callgate's means do to the calls that it has.
//
// The measured load is that of fairness. The other core could not place more calls than
// a whole core can answer, so two busy processes take most of the proxy's. Calls that
// send no audio and last 100 ms then arrive at 600 a second for the window.
func (r *rig) overload(ctx context.Context) (*table, error) {
	ours := slices.DeleteFunc(slices.Clone(r.proxies), func(kind string) bool { return !isCallgate(kind) })
	caption := fmt.Sprintf("96 calls beside %d arrivals a second, on a core shared with %d busy processes.", overloadRate, competitors)
	return r.compare(ctx, caption, ours, func(kind string) ([]figure, error) {
		calls, err := r.startFullFleets(ctx, kind)
		if err != nil {
			return nil, err
		}
		for range competitors {
			if _, err := r.start("competitor", command{core: r.proxyCore, args: []string{"sh", "-c", "while :; do :; done"}}); err != nil {
				return nil, err
			}
		}
		calm, err := calls.steady(ctx, r.window/2)
		if err != nil {
			return nil, err
		}
		before, err := r.viewOf(ctx, calls.proxy)
		if err != nil {
			return nil, err
		}
		var arrivals loadgen.Report
		busy, err := calls.observe(func() error {
			generator, err := r.startGenerator(calls.proxy, true, "--calls", strconv.Itoa(int(overloadRate*r.window.Seconds())),
				"--rate", strconv.Itoa(overloadRate), "--duration", "100ms", "--interval", "1000h")
			if err == nil {
				arrivals, err = output[loadgen.Report](ctx, generator)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		after, err := r.viewOf(ctx, calls.proxy)
		if err != nil || arrivals.Setup == nil {
			return nil, fmt.Errorf("no arrival was answered, or the proxy does not say: %w", err)
		}
		return []figure{
			{"Arrivals answered", float64(arrivals.Answered)},
			{"Arrivals refused", float64(arrivals.Failed)},
			{"Set-up time p99, ms", float64(arrivals.Setup.P99)},
			{"From the last arrival to the last answer or refusal, ms", (arrivals.Seconds - r.window.Seconds()) * float64(time.Second/time.Millisecond)},
			{"Live calls' round trip p99 before, ms", float64(calm.roundTrip.P99)},
			{"Live calls' round trip p99 meanwhile, ms", float64(busy.roundTrip.P99)},
			{"Ejections", after.ejections - before.ejections},
		}, nil
	})
}
