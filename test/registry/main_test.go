// Package registry_test drives the capacity registry, on one ingress and on several
// that share a real Redis.
package registry_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	pickPath         = "/api/v1/fleet/pick"
	dialOutPath      = "/api/v1/fleet/dialout"
	reservationsPath = "/api/v1/fleet/reservations/"
	longPick         = `{"ttl_seconds": 600}`
)

type choice struct {
	Fleet       string    `json:"fleet"`
	URL         string    `json:"url"`
	Reservation string    `json:"reservation"`
	ExpiresAt   time.Time `json:"expires_at"`
}

func pick(p *harness.Process, body string) (c choice) {
	p.T.Helper()
	response := p.API(http.MethodPost, pickPath, body)
	require.Equal(p.T, http.StatusOK, response.Status, response.Body)
	require.NoError(p.T, json.Unmarshal([]byte(response.Body), &c))
	return c
}

// fleetsWithFree starts a fleet of 16 for each number of free workers.
func fleetsWithFree(lab *harness.Lab, free ...int) ([]*fleetsim.Server, string) {
	fleets, list := lab.Fleets(len(free))
	for i, n := range free {
		fleets[i].Occupy(16 - n)
	}
	return fleets, list
}

func serve(lab *harness.Lab, env harness.Env) *harness.Process {
	lab.T.Helper()
	p := lab.Serve(env)
	p.AwaitReports()
	return p
}

// group is the ingresses under test.
type group []*harness.Process

// serveShared starts n ingresses on one Redis, and waits until each uses it.
func serveShared(lab *harness.Lab, n int, url string, env harness.Env) group {
	lab.T.Helper()
	env = maps.Clone(env)
	env["REDIS_URL"] = url
	g := make(group, n)
	for i := range g {
		g[i] = serve(lab, env)
	}
	g.awaitRedis(1)
	return g
}

func (g group) awaitRedis(up float64) {
	for _, p := range g {
		p.T.Helper()
		harness.Wait(p.T, "callgate_redis_up has changed", func() bool { return p.Metric("callgate_redis_up") == up })
	}
}

func (g group) awaitCalls(n int) {
	for _, p := range g {
		p.T.Helper()
		p.AwaitCalls(n)
	}
}

// urls spreads n calls over the group.
func (g group) urls(n int) []string {
	urls := make([]string, n)
	for i := range urls {
		urls[i] = g[i%len(g)].URL()
	}
	return urls
}

// post spreads n requests at once over the group, and counts the answers by status.
func (g group) post(n int, path, body string) map[int]int {
	var (
		mu       sync.Mutex
		asking   sync.WaitGroup
		statuses = map[int]int{}
	)
	for i := range n {
		asking.Go(func() {
			response, err := g[i%len(g)].TryAPI(http.MethodPost, path, body)
			assert.NoError(g[0].T, err)
			mu.Lock()
			defer mu.Unlock()
			statuses[response.Status]++
		})
	}
	asking.Wait()
	return statuses
}

// wentAlone reports whether an ingress has ever found Redis slow or gone.
func (g group) wentAlone() bool {
	return slices.ContainsFunc(g, func(p *harness.Process) bool {
		return p.Metric("callgate_redis_up") == 0 || strings.Contains(p.Log(), "Redis is out of use")
	})
}

// whileRedisKeepsUp runs a scenario whose promise holds only while Redis answers
// within 100 ms. A busy machine can keep it from that, and the scenario then starts
// over. It returns its group and the checks to make.
func whileRedisKeepsUp(t *testing.T, scenario func(*harness.Lab) (group, func())) {
	t.Helper()
	for range 5 {
		g, check := scenario(harness.NewLab(t))
		if !g.wentAlone() {
			check()
			return
		}
		t.Log("Redis was slow; starting over")
		for _, p := range g {
			p.Kill()
		}
	}
	t.Fatal("the ingresses lost Redis in each of 5 runs")
}
