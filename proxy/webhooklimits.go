package proxy

import (
	"fmt"
	"sync"

	"callgate/internal/wire/listener"
)

// So many webhooks may be on their way at once. A pool that hangs leaves room for the others.
const (
	maxWebhooksOfAPool = 256
	maxWebhooks        = 1024
)

// webhookLimits bounds what webhooks cost, all together. Its zero value is ready.
type webhookLimits struct {
	bodies listener.Bodies

	mu     sync.Mutex
	open   int
	byPool map[string]int
	// A scan for unlisted paths must not hide that listed webhooks are turned away.
	unlistedLines, unsentLines lineRation
}

func (l *webhookLimits) enter(pool string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.byPool[pool] == maxWebhooksOfAPool:
		return fmt.Errorf("the limit of %d webhooks at once is reached for the pool", maxWebhooksOfAPool)
	case l.open == maxWebhooks:
		return fmt.Errorf("the limit of %d webhooks at once is reached for all pools together", maxWebhooks)
	case l.byPool == nil:
		l.byPool = map[string]int{}
	}
	l.open++
	l.byPool[pool]++
	return nil
}

func (l *webhookLimits) leave(pool string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open--
	l.byPool[pool]--
}
