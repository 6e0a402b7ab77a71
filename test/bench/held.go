package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

// These are also the names of their pools, and of their bots in the path.
const (
	heldCrowd = "held"
	liveCrowd = "live"
)

var crowdMetrics = map[string]string{heldCrowd: "callgate_held_calls", liveCrowd: "callgate_fleet_calls"}

// held measures what calls on hold do to the audio of others, beside what live calls do.
//
// The measured load is 16 calls as in frames. The crowd is 1,000 calls with Exotel's messages,
// as one core could not carry so many of Twilio's. They are either on fleets, or in a pool
// with none, where they hear ringing. They come from a process of their own, which like that
// of their fleets runs only while the measured calls leave the load core idle.
func (r *rig) held(ctx context.Context) (*table, error) {
	const measured, crowd = 16, 1000
	return r.compare(ctx, "16 calls beside 1,000 of Exotel's.", []string{heldCrowd, liveCrowd}, func(column string) ([]figure, error) {
		_, own, err := r.startFleets(2, fleetsim.Options{Workers: fleetSize})
		if err != nil {
			return nil, err
		}
		_, others, err := r.startSimulator(ctx, crowd/fleetSize+4, "127.0.0.1:0", true)
		if err != nil {
			return nil, err
		}
		p := &proxy{kind: callgate, Fleets: own, Cap: fleetSize, CrowdFleets: others}
		if err := errors.Join(r.launch(ctx, p, nil), sleep(ctx, firstProbes)); err != nil {
			return nil, err
		}
		if _, err := r.startGenerator("wss://"+p.Addr+"/ws/"+column, true,
			"--profile", string(loadgen.Exotel), "--calls", strconv.Itoa(crowd), "--rate", "150", "--duration", "5m"); err != nil {
			return nil, err
		}
		crowdIsThere := func() error { return r.checkMetric(ctx, p, crowdMetrics[column], crowd) }
		if err := p.awaitReady(ctx, crowdIsThere); err != nil {
			return nil, err
		}
		calls, err := r.startLoad(ctx, p, measured, usualRate, usualInterval)
		if err != nil {
			return nil, err
		}
		w, err := calls.steady(ctx, r.window)
		if err := errors.Join(err, crowdIsThere()); err != nil {
			return nil, err
		}
		return []figure{
			{roundTripP50, float64(w.roundTrip.P50)},
			{roundTripP99, float64(w.roundTrip.P99)},
			{"Generator's own lag p99, ms", float64(w.lag.P99)},
			{"Share of a core, %", w.after.coreShare(w.before)},
			{"Resident with the calls, MiB", w.after.resident / (1 << 20)},
		}, nil
	})
}

// checkMetric fails unless the series of a metric add up to at least want.
func (r *rig) checkMetric(ctx context.Context, p *proxy, name string, want float64) error {
	got, err := r.metric(ctx, p, name)
	if err == nil && got < want {
		return fmt.Errorf("%s is %v, not %v", name, got, want)
	}
	return err
}
