package redisstore

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/crypto/acme/autocert"
)

const (
	// cacheTimeout is how long Redis may keep a certificate on disk from serving.
	cacheTimeout = 500 * time.Millisecond
	// challengeLife removes a challenge whose ingress died during the order.
	challengeLife = time.Hour
	// restoreInterval is how often Redis is searched for entries that it has lost.
	restoreInterval = time.Second
)

// certificates is autocert's cache in Redis, over one on disk. A failure of Redis
// is never its own: the disk then stands alone.
type certificates struct {
	store *Store
	local autocert.Cache

	mu    sync.Mutex
	names map[string]struct{} // of the entries in use
}

// Certificates returns a cache that shares local's content with the other
// ingresses, so that one orders a certificate and any answers the challenge.
func (s *Store) Certificates(local autocert.Cache) autocert.Cache {
	c := &certificates{store: s, local: local, names: map[string]struct{}{}}
	s.certificates.Store(c)
	return c
}

// Get returns the better of the two copies, and replaces the other.
func (c *certificates) Get(ctx context.Context, name string) ([]byte, error) {
	var shared []byte
	err := c.inRedis(ctx, func(ctx context.Context, client *redis.Client) (err error) {
		shared, err = client.Get(ctx, c.key(name)).Bytes()
		return err
	})
	if isChallenge(name) {
		if err == nil {
			return shared, nil
		}
		return c.local.Get(ctx, name)
	}

	c.remember(name)
	own, ownErr := c.local.Get(ctx, name)
	redisAnswered := err == nil || errors.Is(err, redis.Nil)
	ownIsBetter := ownErr == nil && expiry(own).After(expiry(shared))
	switch {
	case err == nil && !ownIsBetter:
		if !bytes.Equal(own, shared) {
			if err := c.local.Put(ctx, name, shared); err != nil {
				c.store.log.Warn("a shared certificate cannot be kept on disk, so a start will need Redis for it", "error", err)
			}
		}
		return shared, nil
	case ownErr == nil && redisAnswered:
		c.share(ctx, name, own)
	}
	return own, ownErr
}

func (c *certificates) Put(ctx context.Context, name string, data []byte) error {
	c.remember(name)
	c.share(ctx, name, data)
	return c.local.Put(ctx, name, data)
}

func (c *certificates) Delete(ctx context.Context, name string) error {
	c.forget(name)
	// Only challenges are deleted, and those expire.
	_ = c.inRedis(ctx, func(ctx context.Context, client *redis.Client) error {
		return client.Del(ctx, c.key(name)).Err()
	})
	return c.local.Delete(ctx, name)
}

// share leaves a failure for writeBack to make up.
func (c *certificates) share(ctx context.Context, name string, data []byte) {
	var life time.Duration
	if isChallenge(name) {
		life = challengeLife
	}
	_ = c.inRedis(ctx, func(ctx context.Context, client *redis.Client) error {
		return client.Set(ctx, c.key(name), data, life).Err()
	})
}

// writeBack gives a Redis that has returned the certificates that it lacks.
func (c *certificates) writeBack(ctx context.Context) {
	for _, name := range c.inUse() {
		_, _ = c.Get(ctx, name) // autocert meets the same failure, and reports it
	}
}

// restoreCertificates writes back each entry that Redis loses, until ctx ends.
func (s *Store) restoreCertificates(ctx context.Context) {
	tick := time.NewTicker(restoreInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if c := s.certificates.Load(); c != nil {
			c.restore(ctx)
		}
	}
}

func (c *certificates) restore(ctx context.Context) {
	names := c.inUse()
	replies := make([]*redis.StringCmd, len(names))
	_ = c.inRedis(ctx, func(ctx context.Context, client *redis.Client) error { // each reply has its own error
		pipe := client.Pipeline()
		for i, name := range names {
			replies[i] = pipe.Get(ctx, c.key(name))
		}
		_, err := pipe.Exec(ctx)
		return err
	})
	for i, reply := range replies {
		if reply == nil || !errors.Is(reply.Err(), redis.Nil) {
			continue
		}
		if own, err := c.local.Get(ctx, names[i]); err == nil {
			c.share(ctx, names[i], own)
		}
	}
}

func (c *certificates) inRedis(ctx context.Context, do func(context.Context, *redis.Client) error) error {
	link := c.store.link.Load()
	if link == nil {
		return errUnlinked
	}
	conn, err := link.connection(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, cacheTimeout)
	defer cancel()
	return do(ctx, conn.other)
}

func (c *certificates) remember(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.names[name] = struct{}{}
}

func (c *certificates) forget(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.names, name)
}

func (c *certificates) inUse() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.names))
}

func (c *certificates) key(name string) string { return c.store.prefix + "cert:" + name }

// isChallenge knows autocert's names for the answers to HTTP-01 and TLS-ALPN-01.
func isChallenge(name string) bool {
	return strings.HasSuffix(name, "+http-01") || strings.HasSuffix(name, "+token")
}

// expiry returns when the first certificate in data ends, or zero if it has none.
func expiry(data []byte) time.Time {
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if leaf, err := x509.ParseCertificate(block.Bytes); err == nil {
			return leaf.NotAfter
		}
	}
	return time.Time{}
}
