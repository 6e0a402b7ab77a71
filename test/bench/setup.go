package main

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

// setup measures the cost of answering a call.
//
// Calls that send no audio arrive on 8 fleets at 96 a second for the window, each
// with a full handshake, and hang up after half a second. 96 calls beforehand
// fill the session caches. CPU per set-up is the proxy's CPU from the first
// connect to the last close, less what it uses idle in as long, over the calls;
// it includes closing and logging the call.
func (r *rig) setup(ctx context.Context) (*table, error) {
	return r.compare(ctx, "96 new calls a second, ECDSA certificates on both legs.", r.without(floor), func(kind string) ([]figure, error) {
		s, err := r.prepareSetUps(ctx, kind)
		if err != nil {
			return nil, err
		}
		micros, report, err := r.measureSetUps(ctx, s, usualCalls)
		if err != nil {
			return nil, err
		}
		return []figure{
			{cpuPerSetUp, micros},
			{"Set-up time p50, ms", float64(report.Setup.P50)},
			{"Set-up time p99, ms", float64(report.Setup.P99)},
			{"Fleet handshakes resumed, %", 100 * float64(s.resumed.Load()) / float64(report.Answered)},
		}, nil
	})
}

// setUps is a proxy that is ready to have its set-ups measured.
type setUps struct {
	proxy   *proxy
	resumed atomic.Int64 // handshakes with fleets, for calls
}

func (r *rig) prepareSetUps(ctx context.Context, kind string) (*setUps, error) {
	s := new(setUps)
	_, fleets, err := r.startFleets(usualFleets, fleetsim.Options{Observe: func(req *http.Request, _ []byte) {
		if req.TLS.DidResume && req.Header.Get("Upgrade") != "" {
			s.resumed.Add(1)
		}
	}})
	if err != nil {
		return nil, err
	}
	if s.proxy, err = r.startProxy(ctx, kind, fleets, fleetSize); err != nil {
		return nil, err
	}
	_, err = r.placeSilentCalls(ctx, s.proxy, usualCalls, usualRate, 100*time.Millisecond)
	s.resumed.Store(0)
	return s, err
}

func (r *rig) measureSetUps(ctx context.Context, s *setUps, rate float64) (microsEach float64, report loadgen.Report, err error) {
	idle, before, err := measureOver(ctx, time.Second, s.proxy.process)
	if err != nil {
		return 0, report, err
	}
	calls := max(1, int(rate*r.window.Seconds()))
	if report, err = r.placeSilentCalls(ctx, s.proxy, calls, rate, 500*time.Millisecond); err != nil {
		return 0, report, err
	}
	after, err := measure(s.proxy.process)
	if err != nil {
		return 0, report, err
	}
	busy := (after.coreShare(before) - before.coreShare(idle)) / 100 * after.at.Sub(before.at).Seconds()
	return 1e6 * busy / float64(calls), report, nil
}

func (r *rig) placeSilentCalls(ctx context.Context, p *proxy, calls int, rate float64, length time.Duration) (loadgen.Report, error) {
	const never = 1000 * time.Hour
	opts := loadgen.Options{CallOptions: r.callOptions(p, never), Calls: calls, Rate: rate}
	opts.Length = length
	report := loadgen.Run(ctx, opts)
	return report, errors.Join(ctx.Err(), unharmed(report))
}
