package admin

import (
	"context"
	"slices"
	"sync"
	"time"
)

// The graph covers five minutes.
const (
	historyStep   = time.Second
	historyLength = 301
)

// loadSample is calls, free capacity and the queue's length at one moment.
type loadSample [3]int

// loadHistory is kept here and not in the browser, so that the graph is whole as
// soon as the page opens.
type loadHistory struct {
	mu      sync.Mutex
	samples []loadSample
}

// KeepHistory samples the load for the stats page's graph, until ctx is done.
func (a *Admin) KeepHistory(ctx context.Context) {
	tick := time.NewTicker(historyStep)
	defer tick.Stop()
	for {
		load := sumLoad(a.Pool.Snapshot())
		a.history.add(loadSample{load.Calls, load.Free, a.Pool.Waiting()})
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}

func (h *loadHistory) add(sample loadSample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.samples) == historyLength {
		h.samples = h.samples[1:]
	}
	h.samples = append(h.samples, sample)
}

// list returns the samples, oldest first.
func (h *loadHistory) list() []loadSample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.samples)
}
