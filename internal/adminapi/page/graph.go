package page

import (
	"context"
	"slices"
	"sync"
	"time"

	"callgate/balancer"
	"callgate/internal/adminapi"
)

// The graph covers five minutes.
const (
	graphStep   = time.Second
	graphLength = 301
)

// loadSample is calls, free capacity and the queue's length at one moment.
type loadSample [3]int

// Graph is the recent load. It is kept here and not in the browser, so that the graph is whole as
// soon as the page opens.
type Graph struct {
	mu      sync.Mutex
	samples []loadSample
}

// Run samples the pool's load until ctx is done.
func (g *Graph) Run(ctx context.Context, pool *balancer.Pool) {
	tick := time.NewTicker(graphStep)
	defer tick.Stop()
	for {
		load := adminapi.SumLoad(pool.Snapshot())
		g.add(loadSample{load.Calls, load.Free, pool.Waiting()})
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}

func (g *Graph) add(sample loadSample) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.samples) == graphLength {
		g.samples = g.samples[1:]
	}
	g.samples = append(g.samples, sample)
}

// list returns the samples, oldest first.
func (g *Graph) list() []loadSample {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.samples)
}
