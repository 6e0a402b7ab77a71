package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

// The usual load: six fleets' worth of calls, at a phone call's frame rate.
const (
	usualCalls    = 96
	usualRate     = 200
	usualInterval = 20 * time.Millisecond
	usualFleets   = 8 // leaves room, so that none is ejected as full
)

// The figures that have goals.
const (
	cpuPerFrame   = "CPU per frame, µs"
	cpuPerSetUp   = "CPU per set-up, µs"
	roundTripP50  = "Round trip p50, ms"
	roundTripP99  = "Round trip p99, ms"
	memoryPerCall = "Memory per call, KiB"
)

// asTwilio returns a scenario whose calls send Twilio's messages in place of plain frames:
// its start, and then media events with 160 B of audio. The fleets echo those, so Callgate
// knows the carrier, looks for the bot's first sound, and can measure the audio.
func asTwilio(run func(*rig, context.Context) (*table, error)) func(*rig, context.Context) (*table, error) {
	return func(r *rig, ctx context.Context) (*table, error) {
		r.profile = loadgen.Twilio
		defer func() { r.profile = "" }()
		return run(r, ctx)
	}
}

// frame says what the calls send.
func (r *rig) frame() string {
	if r.profile == loadgen.Twilio {
		return "a media event of Twilio's"
	}
	return fmt.Sprint(frameSize, " B")
}

// frames measures the cost and the delay of relaying.
//
// 96 calls on 8 fleets send 560 B every 20 ms, spread evenly over the interval,
// and each frame is echoed. The window opens a second after the last answer. CPU
// per frame is all of the proxy's CPU in the window, probes included, over the
// frames relayed in both directions. A round trip runs from when a frame was due
// to its echo, so it includes the generator and the fleet, alike for all.
func (r *rig) frames(ctx context.Context) (*table, error) {
	return r.compare(ctx, "96 calls, "+r.frame()+" every 20 ms each way.", r.without(), func(kind string) ([]figure, error) {
		p, err := r.startIngress(ctx, kind, usualFleets, fleetSize)
		if err != nil {
			return nil, err
		}
		calls, err := r.startLoad(ctx, p, usualCalls, usualRate, usualInterval)
		if err != nil {
			return nil, err
		}
		w, err := calls.steady(ctx, r.window)
		if err != nil {
			return nil, err
		}
		return []figure{
			{cpuPerFrame, w.microsPerFrame()},
			{"Share of a core, %", w.after.coreShare(w.before)},
			{roundTripP50, float64(w.roundTrip.P50)},
			{roundTripP99, float64(w.roundTrip.P99)},
			{"Generator's own lag p99, ms", float64(w.lag.P99)},
		}, nil
	})
}

// many measures the cost, the delay and the memory of many calls that send little.
//
// 1,500 calls arrive on 100 fleets and send 560 B every 500 ms, so work that is done for
// each call weighs more than in frames. They come at 150 a second, but at 75 for HAProxy,
// whose set-ups cost more. It also probes only every 10 s, which is in its favour: with a
// handshake for each probe, it would fall behind and eject its fleets. The window opens at
// the last answer, and so has whatever follows a call's start. Memory per call is the
// resident memory of the proxy's processes at the end of the window, less that before the
// first call, over the calls. The kernel's socket buffers are in neither.
func (r *rig) many(ctx context.Context) (*table, error) {
	const calls, fleets, interval = 1500, 100, 500 * time.Millisecond
	return r.compare(ctx, "1,500 calls, "+r.frame()+" every 500 ms each way.", r.without(floor), func(kind string) ([]figure, error) {
		_, addrs, err := r.startFleets(fleets, fleetsim.Options{Workers: fleetSize})
		if err != nil {
			return nil, err
		}
		p := &proxy{kind: kind, Fleets: addrs, Cap: fleetSize, SeldomProbes: true}
		if err := errors.Join(r.launch(ctx, p, nil), sleep(ctx, firstProbes)); err != nil {
			return nil, err
		}
		idle, err := measure(p.process)
		if err != nil {
			return nil, err
		}
		rate := r.manyRate
		if kind == haproxy {
			rate = min(rate, 75)
		}
		l, err := r.startLoad(ctx, p, calls, rate, interval)
		if err != nil {
			return nil, err
		}
		w, err := l.observe(func() error { return sleep(ctx, r.window) })
		if err != nil {
			return nil, err
		}
		return []figure{
			{cpuPerFrame, w.microsPerFrame()},
			{roundTripP50, float64(w.roundTrip.P50)},
			{roundTripP99, float64(w.roundTrip.P99)},
			{"Generator's own lag p99, ms", float64(w.lag.P99)},
			{memoryPerCall, (w.after.resident - idle.resident) / calls / (1 << 10)},
			{"Resident when idle, MiB", idle.resident / (1 << 20)},
			{"Resident with the calls, MiB", w.after.resident / (1 << 20)},
		}, nil
	})
}

// growth shows whether Callgate's costs grow with the number of calls.
//
// 5,000 calls with a frame every second are compared with 500 with a frame every
// 100 ms, which is the same frame rate. Both arrive at 200 a second on 8 fleets
// of 640 workers, so that probing costs the same. The figures are taken as in
// frames and many.
func (r *rig) growth(ctx context.Context) (*table, error) {
	const framesPerSecond = 5000
	sizes := map[string]int{"5,000 calls": 5000, "500 calls": 500}
	columns := []string{"5,000 calls", "500 calls"}
	return r.compare(ctx, "Callgate at 5,000 frames a second each way.", columns, func(column string) ([]figure, error) {
		calls := sizes[column]
		p, err := r.startIngress(ctx, callgate, usualFleets, 640)
		if err != nil {
			return nil, err
		}
		idle, w, err := r.hold(ctx, p, calls, usualRate, time.Duration(calls)*time.Second/framesPerSecond)
		if err != nil {
			return nil, err
		}
		return []figure{
			{cpuPerFrame, w.microsPerFrame()},
			{memoryPerCall, (w.after.resident - idle.resident) / float64(calls) / (1 << 10)},
			{roundTripP50, float64(w.roundTrip.P50)},
			{roundTripP99, float64(w.roundTrip.P99)},
			{"Generator's own lag p99, ms", float64(w.lag.P99)},
		}, nil
	})
}

// hold measures an idle proxy, then a steady window of the given calls.
func (r *rig) hold(ctx context.Context, p *proxy, calls int, rate float64, interval time.Duration) (idle usage, w window, err error) {
	if idle, err = measure(p.process); err != nil {
		return idle, w, err
	}
	l, err := r.startLoad(ctx, p, calls, rate, interval)
	if err != nil {
		return idle, w, err
	}
	w, err = l.steady(ctx, r.window)
	return idle, w, err
}
