package redisstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const checkTimeout = 10 * time.Second

// Check connects, and tries every command and script that an ingress uses. It works
// on keys of its own, which no ingress reads, and removes them.
func (s *Store) Check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	client := s.server.client(1)
	defer client.Close()
	prefix := s.prefix + "check:" + rand.Text() + ":"

	err := tryCommands(ctx, client, prefix)
	if err == nil {
		err = tryScripts(ctx, client, prefix)
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("CALLGATE_REDIS_URL: %w%s", s.server.explain(err), remedy(err))
}

// tryCommands tries each by itself, since a script reaches only some in one run.
func tryCommands(ctx context.Context, client *redis.Client, prefix string) error {
	text, hash, set := prefix+"text", prefix+"hash", prefix+"set"
	// In this order, no command makes a key that could not be removed.
	for _, command := range [][]any{
		{"time"}, {"del", text}, {"pexpireat", text, 1}, {"get", text},
		{"set", text, 1, "px", lease.Milliseconds()}, {"del", text}, {"incr", text}, {"del", text},
		{"hget", hash, "f"}, {"hgetall", hash}, {"hdel", hash, "f"},
		{"hset", hash, "f", 1}, {"del", hash}, {"hincrby", hash, "f", 1}, {"del", hash},
		{"zrange", set, 0, 0}, {"zrangebyscore", set, 0, 0}, {"zcount", set, 0, 0},
		{"zrem", set, "m"}, {"zremrangebyscore", set, 0, 0}, {"zadd", set, 1, "m"}, {"del", set},
	} {
		if err := client.Do(ctx, command...).Err(); err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
	}
	return nil
}

// tryScripts runs each script as an ingress first does, by its text, and then by its hash.
func tryScripts(ctx context.Context, client *redis.Client, prefix string) error {
	const member = "check"
	defer client.Del(ctx, prefix+"members", prefix+"member:"+member, prefix+"visit:"+member)
	if err := client.ScriptLoad(ctx, ledgerSource).Err(); err != nil {
		return err
	}
	ledger, entries := newScript[ledgerRequest, ledgerReply](ledgerSource, prefix), newScript[offer, page](entriesSource, prefix)
	for i, command := range []evalCommand{(*redis.Script).Eval, (*redis.Script).EvalSha} {
		update := ledgerRequest{Member: member, Lease: lease.Milliseconds(), Sequence: int64(i + 1), Refresh: true, Audit: true}
		if _, err := ledger.runBy(ctx, command, client, update); err != nil {
			return err
		}
		if _, err := entries.runBy(ctx, command, client, offer{Member: member, Lease: lease.Milliseconds(), Limit: 1}); err != nil {
			return err
		}
	}
	return nil
}

func remedy(err error) string {
	switch text := err.Error(); {
	case strings.Contains(text, "WRONGPASS"), strings.Contains(text, "NOAUTH"):
		return "; put the right user and password in the URL"
	case strings.Contains(text, "NOPERM"):
		return "; give the user the ACL in the manual's page on several ingresses"
	case strings.Contains(text, "unknown authority"):
		return "; name its CA in CALLGATE_REDIS_CA"
	case strings.Contains(text, "undeclared key"), strings.Contains(text, "without any input keys"):
		return "; Callgate's scripts declare no keys, so use Redis or Valkey, not serverless and not as a cluster"
	}
	return ""
}
