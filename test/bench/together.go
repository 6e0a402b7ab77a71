package main

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// together compares the cost of a frame more exactly than frames can on a machine that drifts.
//
// Two proxies run at once on the proxy core, each with 48 calls as in frames, so that both
// meet the same drift. They also cool each other's caches, so only the ratio means anything.
// Each other proxy is paired with the first in turn, and they take turns to start first.
func (r *rig) together(ctx context.Context) (*table, error) {
	return r.comparePairs(ctx, "with 48 calls each", "CPU per frame", r.costPerFrameAtOnce)
}

// togetherSetup does the same for setup, with 48 new calls a second for each of the two.
func (r *rig) togetherSetup(ctx context.Context) (*table, error) {
	return r.comparePairs(ctx, "with 48 new calls a second each", "CPU per set-up", r.costPerSetUpAtOnce)
}

// costsAtOnce measures two proxies at the same time, and returns a cost by the name of each.
type costsAtOnce func(ctx context.Context, a, b string) (map[string]float64, error)

func (r *rig) comparePairs(ctx context.Context, load, measure string, costsOf costsAtOnce) (*table, error) {
	first, pairs := r.proxies[0], 0
	others := r.without(first)
	t, err := r.compare(ctx, "Each at once with "+first+" on one core, "+load+".", others, func(other string) ([]figure, error) {
		kinds := []string{first, other}
		if round := pairs / len(others); round%2 == 1 {
			slices.Reverse(kinds)
		}
		pairs++
		cost, err := costsOf(ctx, kinds[0], kinds[1])
		if err != nil {
			return nil, err
		}
		return []figure{{measure + " of " + first + " over this one's", cost[first] / cost[other]}}, nil
	})
	if err != nil {
		return nil, err
	}
	t.noRatios = true
	return t, nil
}

func (r *rig) costPerSetUpAtOnce(ctx context.Context, a, b string) (map[string]float64, error) {
	const rate = usualCalls / 2
	var (
		ready     [2]*setUps
		costs     [2]float64
		errs      [2]error
		measuring sync.WaitGroup
	)
	for i, kind := range []string{a, b} {
		if ready[i], errs[i] = r.prepareSetUps(ctx, kind); errs[i] != nil {
			return nil, errs[i]
		}
	}
	for i, s := range ready {
		measuring.Go(func() { costs[i], _, errs[i] = r.measureSetUps(ctx, s, rate) })
		time.Sleep(time.Second / rate / 2) // so that their calls take turns
	}
	measuring.Wait()
	return map[string]float64{a: costs[0], b: costs[1]}, errors.Join(errs[:]...)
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
