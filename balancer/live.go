package balancer

import (
	"context"
	"time"
)

// AwaitLive waits until [Pool.AnyLive] has a fleet, and returns it, or nil if ctx ends
// first. Meanwhile the request counts in [Pool.WaitingByGroup]. It has no place in the
// queue, since it takes nothing that a call could want.
func (p *Pool) AwaitLive(ctx context.Context, way *Way, tried []*Fleet) *Fleet {
	const lookEvery = 50 * time.Millisecond
	live := p.AnyLive(way, tried)
	if live != nil {
		return live
	}
	way = Call{Way: way}.way()
	p.countAwaiting(way, 1)
	defer p.countAwaiting(way, -1)
	for live == nil {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(lookEvery):
			live = p.AnyLive(way, tried)
		}
	}
	return live
}

func (p *Pool) countAwaiting(way *Way, change int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.awaitingLive == nil {
		p.awaitingLive = map[*Way]int{}
	}
	p.awaitingLive[way] += change
	if p.awaitingLive[way] == 0 {
		delete(p.awaitingLive, way)
	}
}
