package registry_test

import (
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const arrivalGap = 100 * time.Millisecond

// pause waits for d, and reports false if done is closed first.
func pause(done <-chan struct{}, d time.Duration) bool {
	select {
	case <-done:
		return false
	case <-time.After(d):
		return true
	}
}

// keepCalling places one short call after another at each ingress until stop is
// called. Every one must connect and come through whole.
func keepCalling(g group) (stop func()) {
	var calling sync.WaitGroup
	done := make(chan struct{})
	for _, p := range g {
		calling.Go(func() {
			for more := true; more; {
				call, err := p.Dial(p.URL())
				if !assert.NoError(p.T, err) {
					return
				}
				more = pause(done, arrivalGap)
				assert.NoError(p.T, call.Hangup().Cut)
			}
		})
	}
	return sync.OnceFunc(func() { close(done); calling.Wait() })
}

func TestCallsGoOnAndCountsRecoverWhateverHappensToRedis(t *testing.T) {
	t.Parallel()
	// A fault returns Redis's URL, what breaks it and what mends it.
	for name, fault := range map[string]func(*testing.T) (url string, fail, mend func()){
		"killed and restarted empty": func(t *testing.T) (string, func(), func()) {
			r := startRedis(t)
			return r.url(), r.Kill, r.start
		},
		"frozen": func(t *testing.T) (string, func(), func()) {
			r := startRedis(t)
			return r.url(), func() { r.Signal(syscall.SIGSTOP) }, func() { r.Signal(syscall.SIGCONT) }
		},
		"killed and failed over": func(t *testing.T) (string, func(), func()) {
			master, replica, _, url := startSentinel(t)
			return url, master.Kill, func() { replica.AwaitLog(" MODE enabled") }
		},
		"frozen and failed over": func(t *testing.T) (string, func(), func()) {
			master, replica, _, url := startSentinel(t)
			return url, func() { master.Signal(syscall.SIGSTOP) }, func() { replica.AwaitLog(" MODE enabled") }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url, fail, mend := fault(t)
			lab := harness.NewLab(t)
			fleets, list := lab.Fleets(2)
			g := serveShared(lab, 2, url, harness.Env{"FLEETS": list})
			ending, lasting := g[0].Calls(2), slices.Concat(g[0].Calls(3), g[1].Calls(1))
			pick(g[0], longPick)
			stop := keepCalling(g)
			defer stop()

			fail()
			g.awaitRedis(0)
			harness.HangUpWhole(t, ending...)
			lasting = append(lasting, g[1].Calls(4)...)
			pick(g[1], longPick)
			accepted := func() int { return fleets[0].Counters().Accepted + fleets[1].Counters().Accepted }
			before := accepted()
			harness.Wait(t, "calls connect without Redis", func() bool { return accepted() > before+30 })
			mend()
			mended := time.Now()
			g.awaitRedis(1)
			stop()

			for i, foreign := range []int{5, 3} {
				harness.Wait(t, "the counts are right", func() bool {
					a, b := g[i].Views()[0], g[i].Views()[1]
					return a.Calls+b.Calls == 8 && a.Foreign+b.Foreign == foreign && a.Reserved+b.Reserved == 2
				})
			}
			t.Log("the counts were right after", time.Since(mended))
			harness.HangUpWhole(t, lasting...)
			g.awaitCalls(0)

			for _, p := range g {
				harness.Wait(t, "each loss and each return is logged once", func() bool {
					return len(p.Logged("Redis is back")) > 0 && len(p.Logged("Redis is out of use")) == len(p.Logged("Redis is back"))
				})
				for line := range strings.Lines(p.Log()) {
					require.True(t, strings.HasPrefix(line, "{"), "go-redis wrote %s", line)
				}
			}
		})
	}
}

func TestIngressesFollowAPlannedFailover(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	master, _, sentinel, url := startSentinel(t)
	g := serveShared(lab, 2, url, harness.Env{"FLEETS": fleets})
	calls := g[0].Calls(2)

	client := sentinel.client()
	harness.Wait(t, "Sentinel agrees", func() bool { return client.Do(t.Context(), "SENTINEL", "FAILOVER", "calls").Err() == nil })
	sentinel.AwaitLog("+switch-master")
	// The old master still takes writes, so only Sentinel's word can move them.
	old := master.client()
	harness.Wait(t, "both have left the old master", func() bool {
		return !strings.Contains(old.ClientList(t.Context()).Val(), "cmd=eval")
	})
	calls = append(calls, g[1].Calls(3)...)
	g.awaitCalls(5)
	harness.HangUpWhole(t, calls...)
}

func TestIngressStartsAndServesWhileRedisIsFrozen(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	store := startRedis(t)
	store.Signal(syscall.SIGSTOP)

	p := serve(lab, harness.Env{"FLEETS": fleets, "REDIS_URL": store.url(), "MAXCONN": "2", "QUEUE_TIMEOUT": "100ms"})
	calls, statuses := lab.Burst(group{p}.urls(3)...)
	assert.Equal(t, map[int]int{101: 2, 503: 1}, statuses, "its own cap still holds")
	p.AwaitLog("Redis is out of use")
	assert.Contains(t, p.Run("status").Stdout, "Redis")

	store.Signal(syscall.SIGCONT)
	serveShared(lab, 1, store.url(), harness.Env{"FLEETS": fleets}).awaitCalls(2)
	harness.HangUpWhole(t, calls...)
}
