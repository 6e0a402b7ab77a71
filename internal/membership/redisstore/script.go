package redisstore

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"

	"github.com/redis/go-redis/v9"
)

var (
	//go:embed ledger.lua
	ledgerSource string
	//go:embed entries.lua
	entriesSource string
)

// script is a Lua script that takes the keys' prefix and one JSON document, and
// returns another. Results hold no empty arrays, since Lua writes one as {}.
type script[In, Out any] struct {
	lua    *redis.Script
	prefix string
}

func newScript[In, Out any](text, prefix string) script[In, Out] {
	return script[In, Out]{redis.NewScript(text), prefix}
}

// evalCommand is a way to run a script: by its text, by its hash, or by whichever works.
type evalCommand func(*redis.Script, context.Context, redis.Scripter, []string, ...any) *redis.Cmd

func (s script[In, Out]) run(ctx context.Context, client *redis.Client, in In) (Out, error) {
	return s.runBy(ctx, (*redis.Script).Run, client, in)
}

func (s script[In, Out]) runBy(ctx context.Context, command evalCommand, client *redis.Client, in In) (out Out, err error) {
	document, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	text, err := command(s.lua, ctx, client, nil, s.prefix, document).Text()
	if err != nil {
		return out, err
	}
	if err := json.Unmarshal([]byte(text), &out); err != nil {
		return out, fmt.Errorf("the keys under %s hold something that Callgate did not write: %w", s.prefix, err)
	}
	return out, nil
}
