package main

import (
	"context"
	"slices"
)

// together compares the cost of a frame more exactly than frames can on a machine that drifts.
//
// Two proxies run at once on the proxy core, each with 48 calls as in frames, so that both
// meet the same drift. They also cool each other's caches, so only the ratio means anything.
// Each other proxy is paired with the first in turn, and they take turns to start first.
func (r *rig) together(ctx context.Context) (*table, error) {
	first, pairs := r.proxies[0], 0
	others := r.without(first)
	t, err := r.compare(ctx, "Each at once with "+first+" on one core, with 48 calls each.", others, func(other string) ([]figure, error) {
		kinds := []string{first, other}
		if round := pairs / len(others); round%2 == 1 {
			slices.Reverse(kinds)
		}
		pairs++
		cost, err := r.costPerFrameAtOnce(ctx, kinds[0], kinds[1])
		if err != nil {
			return nil, err
		}
		return []figure{{"CPU per frame of " + first + " over this one's", cost[first] / cost[other]}}, nil
	})
	if err != nil {
		return nil, err
	}
	t.noRatios = true
	return t, nil
}

func (r *rig) costPerFrameAtOnce(ctx context.Context, a, b string) (map[string]float64, error) {
	loads := map[string]*load{}
	for _, kind := range []string{a, b} {
		p, err := r.startIngress(ctx, kind, usualFleets/2, fleetSize)
		if err != nil {
			return nil, err
		}
		if loads[kind], err = r.startLoad(ctx, p, usualCalls/2, usualRate, usualInterval); err != nil {
			return nil, err
		}
	}
	if err := sleep(ctx, warmUp); err != nil {
		return nil, err
	}
	var inner window
	outer, err := loads[a].observe(func() (err error) {
		inner, err = loads[b].observe(func() error { return sleep(ctx, r.window) })
		return err
	})
	if err != nil {
		return nil, err
	}
	return map[string]float64{a: outer.microsPerFrame(), b: inner.microsPerFrame()}, nil
}
