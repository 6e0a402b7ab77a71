package main

import (
	"context"
	"errors"
	"strconv"
	"time"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

const (
	burstCalls   = 200
	flatOutFrame = 16 << 10
)

// fairness measures what a disturbance does to other calls' audio.
//
// The measured load is that of frames, on 6 fleets that it fills. Only then do 14
// more fleets start, so every disturbing call goes to those. They and the
// disturbing generator are processes of their own at idle priority, so that they
// delay the measured calls mostly through the proxy. The kernel still gives them
// a whole tick now and then; the generator's own lag shows that floor.
//
// Three windows follow, each half the usual length: undisturbed; with a burst of
// 200 calls at once, each with a full handshake, every second or as soon as the
// last has ended; and beside one call that sends and receives 16 KiB frames as
// fast as it can.
func (r *rig) fairness(ctx context.Context) (*table, error) {
	caption := "96 calls, 560 B every 20 ms each way, beside bursts of 200 handshakes or one flat-out call."
	return r.compare(ctx, caption, r.without(floor, caddy), func(kind string) ([]figure, error) {
		calls, err := r.startFullFleets(ctx, kind)
		if err != nil {
			return nil, err
		}
		length := r.window / 2
		calm, err := calls.steady(ctx, length)
		if err != nil {
			return nil, err
		}
		var slowest loadgen.Millis
		burst, err := calls.observe(func() (err error) {
			slowest, err = r.bursts(ctx, calls.proxy, length)
			return err
		})
		if err != nil {
			return nil, err
		}
		var flood loadgen.Report
		flat, err := calls.observe(func() (err error) {
			flood, err = r.disturb(ctx, calls.proxy,
				"--calls", "1", "--flat-out", "--size", strconv.Itoa(flatOutFrame), "--duration", length.String())
			return err
		})
		if err != nil {
			return nil, err
		}
		return []figure{
			{"Undisturbed: round trip p99, ms", float64(calm.roundTrip.P99)},
			{"Bursts: round trip p99, ms", float64(burst.roundTrip.P99)},
			{"Bursts: round trip max, ms", float64(burst.roundTrip.Max)},
			{"Bursts: their slowest set-up, ms", float64(slowest)},
			{"Bursts: generator's own lag p99, ms", float64(burst.lag.P99)},
			{"Flat out: round trip p99, ms", float64(flat.roundTrip.P99)},
			{"Flat out: its MB/s each way", float64(flood.FramesEchoed) * flatOutFrame / 1e6 / flood.Seconds},
			{"Flat out: share of a core, %", flat.after.coreShare(flat.before)},
			{"Flat out: generator's own lag p99, ms", float64(flat.lag.P99)},
		}, nil
	})
}

// startFullFleets returns the usual load, with free workers only in another process.
func (r *rig) startFullFleets(ctx context.Context, kind string, env ...string) (*load, error) {
	_, measured, err := r.startFleets(usualCalls/fleetSize, fleetsim.Options{})
	if err != nil {
		return nil, err
	}
	spare, err := r.freeAddrs(burstCalls/fleetSize + 2)
	if err != nil {
		return nil, err
	}
	p, err := r.startProxy(ctx, kind, append(measured, spare...), fleetSize, env...)
	if err != nil {
		return nil, err
	}
	if err := r.awaitUp(ctx, p, len(measured), false); err != nil {
		return nil, err
	}
	calls, err := r.startLoad(ctx, p, usualCalls, usualRate, usualInterval)
	if err != nil {
		return nil, err
	}
	if _, _, err := r.startSimulator(ctx, len(spare), spare[0], true); err != nil {
		return nil, err
	}
	return calls, r.awaitUp(ctx, p, len(measured), true)
}

// bursts returns the longest that a call of any burst waited for its answer.
func (r *rig) bursts(ctx context.Context, p *proxy, length time.Duration) (slowest loadgen.Millis, err error) {
	for range max(1, length/time.Second) {
		next := time.Now().Add(time.Second)
		report, err := r.disturb(ctx, p,
			"--calls", strconv.Itoa(burstCalls), "--rate", "0", "--duration", "200ms", "--interval", "1000h")
		if err := errors.Join(err, sleep(ctx, time.Until(next))); err != nil {
			return 0, err
		}
		slowest = max(slowest, report.Setup.Max)
	}
	return slowest, nil
}

func (r *rig) disturb(ctx context.Context, p *proxy, flags ...string) (loadgen.Report, error) {
	generator, err := r.startGenerator(p.callURL(), true, flags...)
	if err != nil {
		return loadgen.Report{}, err
	}
	report, err := output[loadgen.Report](ctx, generator)
	return report, errors.Join(err, unharmed(report))
}
