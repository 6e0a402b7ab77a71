package tlsconf

import (
	"context"
	"log/slog"
	"sync"

	"golang.org/x/crypto/acme/autocert"
)

// forgivingCache keeps in memory what its Cache would not take, so that a full
// disk does not stop a certificate from being issued. It reports the failure,
// which autocert ignores: each restart would order again, up to a rate limit.
type forgivingCache struct {
	autocert.Cache
	log    *slog.Logger
	failed func()

	mu      sync.Mutex
	unsaved map[string][]byte
}

func (c *forgivingCache) Get(ctx context.Context, name string) ([]byte, error) {
	c.mu.Lock()
	data, found := c.unsaved[name]
	c.mu.Unlock()
	if found {
		return data, nil
	}
	return c.Cache.Get(ctx, name)
}

func (c *forgivingCache) Put(ctx context.Context, name string, data []byte) error {
	err := c.Cache.Put(ctx, name, data)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.unsaved, name)
	if err != nil {
		c.unsaved[name] = data
		c.log.Error("cannot write to the certificate cache; the entry lasts only until a restart", "error", err)
		c.failed()
	}
	return nil
}

func (c *forgivingCache) Delete(ctx context.Context, name string) error {
	c.mu.Lock()
	delete(c.unsaved, name)
	c.mu.Unlock()
	return c.Cache.Delete(ctx, name)
}
