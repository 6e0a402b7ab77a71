package simulation

import (
	"net/http"
	"slices"
	"sync"
	"time"
)

// plain is a balancer that does not judge. It has Callgate's caps, retries and wait for a slot.
type plain struct {
	leastConn bool // or else round robin
	fleets    []*fleet

	mu    sync.Mutex
	calls []int
	next  int
}

func roundRobin(s scene) *plain {
	p := &plain{calls: make([]int, len(s.fleets))}
	for _, plan := range s.fleets {
		p.fleets = append(p.fleets, &fleet{fleetPlan: plan})
	}
	return p
}

func leastConn(s scene) *plain {
	p := roundRobin(s)
	p.leastConn = true
	return p
}

// take returns a fleet that has a free worker, or -1. It knows that better than a probe would.
func (p *plain) take(tried []int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	best := -1
	for n := range p.fleets {
		i := (p.next + n) % len(p.fleets)
		if slices.Contains(tried, i) || p.calls[i] >= p.fleets[i].workers || p.fleets[i].isFull() {
			continue
		}
		if best < 0 || p.leastConn && p.calls[i] < p.calls[best] {
			best = i
		}
	}
	if best >= 0 {
		p.calls[best]++
		p.next = best + 1
	}
	return best
}

func (f *fleet) isFull() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.busy >= f.workers
}

func (p *plain) carry(c *call) bool {
	began, limit := time.Now(), min(c.patience, setupTimeout)
	var tried []int
	for len(tried) <= retries && len(tried) < len(p.fleets) {
		i := p.take(tried)
		for ; i < 0 && time.Since(began) < min(queueTimeout, limit); i = p.take(tried) {
			time.Sleep(second / 10)
		}
		if i < 0 {
			return false
		}
		tried = append(tried, i)
		if r := p.try(c, i, limit-time.Since(began)); r.status != http.StatusBadGateway {
			return r.serves
		}
	}
	return false
}

func (p *plain) try(c *call, fleet int, timeLeft time.Duration) reception {
	r, release := p.fleets[fleet].offer(c)
	defer func() {
		release()
		p.mu.Lock()
		defer p.mu.Unlock()
		p.calls[fleet]--
	}()
	if r.after > timeLeft {
		time.Sleep(timeLeft)
		return reception{}
	}
	time.Sleep(r.after)
	if r.status == http.StatusSwitchingProtocols {
		time.Sleep(r.lasts(c))
	}
	return r
}
