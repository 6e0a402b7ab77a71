package page

import (
	"context"
	"time"

	"callgate/internal/adminapi"
	"callgate/internal/logging"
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
type Graph struct{ samples logging.Ring[loadSample] }

// Run samples the load until ctx is done.
func (g *Graph) Run(ctx context.Context, source *adminapi.Source) {
	tick := time.NewTicker(graphStep)
	defer tick.Stop()
	for {
		load := source.Load()
		g.samples.Add(loadSample{load.Calls, load.Free, source.Pool.Waiting()}, graphLength)
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}
