package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"callgate/internal/sim/fleetsim"
)

// probes measures the cost of watching many fleets, with no calls.
//
// 1,250 TLS fleets are each probed every second. Every second each gains or loses
// a call that bypasses the ingress, so its health body changes, but none is ever
// full or down: any ejection, counted from the proxy's start, is false. The
// window opens after 5 s and is five times the usual one, by default 30 s.
// A proxy that cannot keep up finishes fewer probes, so their rate is given too.
// Unless it is near the number of fleets, the CPU per probe means little: compare
// that with -fleets low enough for both. nginx has no probes.
func (r *rig) probes(ctx context.Context) (*table, error) {
	probing := r.without(nginx, caddy, floor)
	caption := fmt.Sprintf("%d fleets probed over TLS every second.", r.fleets)
	return r.compare(ctx, caption, probing, func(kind string) ([]figure, error) {
		fleets, addrs, err := r.startFleets(r.fleets, fleetsim.Options{})
		if err != nil {
			return nil, err
		}
		churn, stop := context.WithCancel(ctx)
		defer stop()
		go fleets.Churn(churn, time.Second)

		p, err := r.startProxy(ctx, kind, addrs, fleetSize)
		if err := errors.Join(err, sleep(ctx, 5*time.Second-firstProbes)); err != nil {
			return nil, err
		}
		earlier := fleets.Summary().Total.Probes
		before, after, err := measureOver(ctx, 5*r.window, p.process)
		if err != nil {
			return nil, err
		}
		answered := float64(fleets.Summary().Total.Probes - earlier)
		v, err := r.viewOf(ctx, p)
		if err != nil {
			return nil, err
		}
		return []figure{
			{"Share of a core, %", after.coreShare(before)},
			{"Probes a second", answered / after.at.Sub(before.at).Seconds()},
			{"CPU per probe, µs", float64((after.cpu - before.cpu).Microseconds()) / max(1, answered)},
			{"False ejections", v.ejections},
			{"Resident, MiB", after.resident / (1 << 20)},
		}, nil
	})
}
