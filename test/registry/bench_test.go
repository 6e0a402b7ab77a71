package registry_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/call/outbound"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const benchFleets = 1250

// BenchmarkClaim times a call's choice among 1,250 fleets, while nothing else runs
// and while status and picks are asked for flat out.
func BenchmarkClaim(b *testing.B) {
	pool, routes := probedRegistry(b)
	b.Run("alone", func(b *testing.B) { timeClaims(b, pool) })
	b.Run("beside status and picks", func(b *testing.B) {
		ctx, stop := context.WithCancel(b.Context())
		var asking sync.WaitGroup
		flatOut := func(method, path, body string) *atomic.Int64 {
			var answered atomic.Int64
			asking.Go(func() {
				for ctx.Err() == nil {
					w := httptest.NewRecorder()
					w.Body = nil
					if routes.ServeHTTP(w, httptest.NewRequest(method, path, strings.NewReader(body))); w.Code == http.StatusOK {
						answered.Add(1)
					}
				}
			})
			return &answered
		}
		statuses, picks := flatOut("GET", "/api/v1/fleet/status", ""), flatOut("POST", pickPath, `{"ttl_seconds":0.01}`)
		timeClaims(b, pool)
		stop()
		asking.Wait()
		b.ReportMetric(float64(statuses.Load())/b.Elapsed().Seconds(), "statuses/s")
		b.ReportMetric(float64(picks.Load())/b.Elapsed().Seconds(), "picks/s")
	})
}

// BenchmarkClaimThroughRedis times a slot's whole trip, with calls on every fleet
// here and at a second ingress whose counts keep changing.
func BenchmarkClaimThroughRedis(b *testing.B) {
	r := startRedis(b)
	targets := make([]balancer.Target, benchFleets)
	for i := range targets {
		targets[i] = balancer.Target{Name: fmt.Sprint("fleet", i), URL: fmt.Sprint("url", i), Cap: 16, State: balancer.Ready}
	}
	var ours, theirs balancer.Pool
	for name, pool := range map[string]*balancer.Pool{"ours": &ours, "theirs": &theirs} {
		pool.Configure(targets, nil)
		for range 5 * benchFleets {
			_, err := pool.Claim(b.Context(), nil, 0)
			require.NoError(b, err)
		}
		pool.Share(join(b, r, name, nil).Ledger())
		defer pool.Share(nil)
	}
	var calling sync.WaitGroup
	done := make(chan struct{})
	calling.Go(func() {
		for pause(done, 10*time.Millisecond) {
			if slot, err := theirs.Claim(b.Context(), nil, 0); assert.NoError(b, err) {
				slot.Release()
			}
		}
	})
	timeClaims(b, &ours)
	close(done)
	calling.Wait()
}

func timeClaims(b *testing.B, pool *balancer.Pool) {
	var took []time.Duration
	for b.Loop() {
		began := time.Now()
		slot, err := pool.Claim(b.Context(), nil, 0)
		took = append(took, time.Since(began))
		require.NoError(b, err)
		slot.Release()
	}
	slices.Sort(took)
	b.ReportMetric(float64(took[len(took)/2].Nanoseconds()), "p50-ns")
	b.ReportMetric(float64(took[len(took)*99/100].Nanoseconds()), "p99-ns")
}

// probedRegistry has 1,250 fleets that have each reported once. One simulator stands for all.
func probedRegistry(b *testing.B) (*balancer.Pool, http.Handler) {
	simulator, err := fleetsim.StartFleet(fleetsim.Options{})
	require.NoError(b, err)
	b.Cleanup(simulator.Close)
	specs := make([]fleet.Spec, benchFleets)
	for i := range specs {
		specs[i] = fleet.Spec{Name: fmt.Sprint("fleet", i), Network: "tcp", Address: simulator.Addr()}
	}
	settings := &config.Settings{
		StateDir: b.TempDir(), MaxConn: 16, CheckFall: 2, CheckRise: 2,
		CheckInterval: time.Hour, CheckTimeout: harness.Patience, ConnectTimeout: harness.Patience,
	}
	pool, log := &balancer.Pool{}, slog.New(slog.DiscardHandler)
	r, err := roster.New(roster.Config{Settings: settings, Pool: pool, Metrics: metrics.New(), Log: log}, specs, nil)
	require.NoError(b, err)
	r.Activate()
	defer r.Close()
	harness.Wait(b, "every fleet has reported", func() bool {
		return !slices.ContainsFunc(r.Fleets(), func(f roster.Fleet) bool { return f.Health.Last.Report == nil })
	})
	return pool, (&outbound.Registry{Settings: settings, Pool: pool, Roster: r, Log: log}).Handler()
}
