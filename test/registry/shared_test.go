package registry_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

// The first four run alone: their bursts would starve the other tests' Redis.

func TestPicksAcrossThreeIngressesGetExactlyTheFreeSlots(t *testing.T) {
	whileRedisKeepsUp(t, func(lab *harness.Lab) (group, func()) {
		_, fleets := fleetsWithFree(lab, 4, 0, 3)
		g := serveShared(lab, 3, startRedis(t).url(), harness.Env{"FLEETS": fleets})
		statuses := g.post(200, pickPath, longPick)
		return g, func() { assert.Equal(t, map[int]int{200: 7, 503: 193}, statuses) }
	})
}

func TestDialOutsAcrossIngressesNeverMeetAFullFleet(t *testing.T) {
	whileRedisKeepsUp(t, func(lab *harness.Lab) (group, func()) {
		_, fleets := fleetsWithFree(lab, 4, 3)
		g := serveShared(lab, 3, startRedis(t).url(), harness.Env{"FLEETS": fleets, "CHECK_INTERVAL": "1h"})
		// One at a time, each reservation has ended before the next ingress hears of it.
		statuses := map[int]int{}
		for i := range 12 {
			statuses[g[i%3].API("POST", dialOutPath, "{}").Status]++
		}
		return g, func() { assert.Equal(t, map[int]int{200: 7, 503: 5}, statuses) }
	})
}

func TestCallsThroughTwoIngressesGetExactlyTheFreeSlots(t *testing.T) {
	whileRedisKeepsUp(t, func(lab *harness.Lab) (group, func()) {
		fleets, list := lab.Fleets(2)
		// The fleets have workers to spare, so only the shared cap can refuse.
		g := serveShared(lab, 2, startRedis(t).url(), harness.Env{"FLEETS": list, "MAXCONN": "10", "QUEUE_TIMEOUT": "300ms"})
		g[0].Calls(6)
		_, statuses := lab.Burst(g.urls(40)...)
		return g, func() {
			assert.Equal(t, map[int]int{101: 14, 503: 26}, statuses)
			for _, fleet := range fleets {
				assert.Equal(t, 10, fleet.Counters().PeakCalls)
			}
		}
	})
}

func TestUpgradesOfOneIngressOfTwoNeverPassTheCap(t *testing.T) {
	whileRedisKeepsUp(t, func(lab *harness.Lab) (group, func()) {
		fleet := lab.Fleet(fleetsim.Options{})
		g := serveShared(lab, 2, startRedis(t).url(), harness.Env{"FLEETS": fleet.URL(), "MAXCONN": "6", "QUEUE_TIMEOUT": "20ms"})
		held := slices.Concat(g[0].Calls(3), g[1].Calls(1))
		var pressing sync.WaitGroup
		done := make(chan struct{})
		for _, url := range g.urls(4) {
			pressing.Go(func() {
				for {
					select {
					case <-done:
						return
					default:
					}
					if call, err := lab.Dial(url); err != nil {
						assert.Equal(t, 503, harness.Status(err), "%v", err)
					} else {
						pause(done, arrivalGap)
						call.Hangup()
					}
				}
			})
		}
		stop := sync.OnceFunc(func() { close(done); pressing.Wait() })
		defer stop()
		for range 3 {
			g[0].Upgrade()
			accepted := fleet.Counters().Accepted
			harness.Wait(t, "more calls come", func() bool { return fleet.Counters().Accepted > accepted+4 })
		}
		stop()
		return g, func() {
			assert.Equal(t, 6, fleet.Counters().PeakCalls)
			g[1].AwaitFleet("fleet1", "has the old process's calls", func(v harness.FleetView) bool { return v.Foreign == 3 })
			harness.HangUpWhole(t, held...)
			g.awaitCalls(0)
		}
	})
}

func TestAnyIngressShowsAndEndsWhatAnotherHolds(t *testing.T) {
	t.Parallel()
	whileRedisKeepsUp(t, func(lab *harness.Lab) (group, func()) {
		_, fleets := lab.Fleets(1)
		g := serveShared(lab, 2, startRedis(t).url(), harness.Env{"FLEETS": fleets})
		g[0].Calls(2)
		pick(g[0], longPick)
		ended := g[1].API("DELETE", reservationsPath+pick(g[0], longPick).Reservation, "")
		return g, func() {
			assert.Equal(t, 204, ended.Status)
			for _, p := range g {
				p.AwaitFleet("fleet1", "has one reservation left", func(v harness.FleetView) bool {
					return v.Reserved == 1 && v.Calls == 2 && v.Free == 13
				})
			}
			assert.Equal(t, 2.0, g[1].Metric(`callgate_fleet_calls_via_other_ingresses{fleet="fleet1"}`))
			assert.Regexp(t, `(?is)reserved`, g[1].Run("status").Stdout)
		}
	})
}

func TestKilledIngressLosesItsSlotsAndOneThatExitsGivesThemUp(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	store := startRedis(t)
	g := serveShared(lab, 3, store.url(), harness.Env{"FLEETS": fleets, "MAXCONN": "5"})
	g[0].Calls(3)
	g[1].Calls(2)
	g.awaitCalls(5)

	// Redis's own clock says when the slots will be free, however busy the machine is.
	g[0].Kill()
	client := store.client()
	leases := client.ZRangeWithScores(t.Context(), "callgate:v1:members", 0, -1).Val()
	now := client.Time(t.Context()).Val()
	require.Len(t, leases, 3)
	for _, lease := range leases {
		assert.LessOrEqual(t, lease.Score, float64(now.UnixMilli()+10_000))
	}

	g[1].Signal(syscall.SIGTERM)
	g[1].AwaitLog("stopping once")
	g[1].Signal(syscall.SIGTERM)
	require.Zero(t, g[1].ExitCode())
	if len(g[1].Logged("Redis is out of use")) == 0 {
		for _, key := range client.Keys(t.Context(), "callgate:v1:calls:*").Val() {
			assert.Contains(t, []string{"3", ""}, client.HGet(t.Context(), key, "fleet1").Val(), "only the killed one's are left")
		}
	}
	harness.Wait(t, "the lease has run out", func() bool {
		keys, err := client.Keys(t.Context(), "callgate:v1:calls:*").Result()
		return err == nil && len(keys) == 1
	})
	g[2].AwaitCalls(0)
	g[2].Calls(5)
}

func TestPrefixKeepsDeploymentsApart(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	store := startRedis(t)
	var calls []*loadgen.Call
	for _, prefix := range []string{"blue", "green"} {
		p := serveShared(lab, 1, store.url(), harness.Env{"FLEETS": fleets, "MAXCONN": "2", "REDIS_PREFIX": prefix})[0]
		calls = append(calls, p.Calls(2)...)
		assert.NotEmpty(t, store.client().Keys(t.Context(), prefix+":v1:*").Val())
	}
	harness.HangUpWhole(t, calls...)
}

func TestRedisOverTLSWithAPasswordThatIsNeverShown(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	const password = "s3cret-of-redis"
	port := harness.SparePort(t)
	startRedis(t, "--requirepass", password, "--tls-port", fmt.Sprint(port), "--tls-auth-clients", "no",
		"--tls-cert-file", lab.CertFile, "--tls-key-file", lab.CertFile)
	start := func(password string, environ ...string) *harness.Process {
		url := fmt.Sprintf("rediss://:%s@%s/2", password, harness.Loopback(port))
		return lab.Start(harness.Launch{Env: harness.Env{"REDIS_URL": url, "LOG_LEVEL": "debug"}, Environ: environ})
	}
	trust := "SSL_CERT_FILE=" + lab.CAFile
	right, wrong, untrusting := start(password, trust), start(password+"2", trust), start(password)

	group{right}.awaitRedis(1)
	for reason, p := range map[string]*harness.Process{"WRONGPASS": wrong, "unknown authority": untrusting} {
		p.AwaitLog("Redis is out of use")
		harness.Wait(t, "the status says "+reason, func() bool { return strings.Contains(p.API("GET", "/api/v1/status", "").Body, reason) })
	}
	for _, p := range []*harness.Process{right, wrong, untrusting} {
		assert.NotContains(t, p.Log()+p.API("GET", "/api/v1/status", "").Body, "s3cret")
	}

	for _, rest := range []string{"/s3cret", "?s3cret=1", "?max_retries=9", "?password=s3cret"} {
		env := lab.Defaults()
		env["REDIS_URL"] = "redis://" + harness.Loopback(port) + rest
		result := harness.Run(t, env, "serve")
		assert.NotZero(t, result.Code)
		assert.Contains(t, result.Stderr, "CALLGATE_REDIS_URL")
		assert.NotContains(t, result.Stderr, "s3cret")
	}
}
