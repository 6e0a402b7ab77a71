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
// returns another. Results hold no arrays, since Lua writes an empty one as {}.
type script[In, Out any] struct {
	lua    *redis.Script
	prefix string
}

func newScript[In, Out any](source, prefix string) script[In, Out] {
	return script[In, Out]{redis.NewScript(source), prefix}
}

func (s script[In, Out]) run(ctx context.Context, client *redis.Client, in In) (out Out, err error) {
	document, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	text, err := s.lua.Run(ctx, client, nil, s.prefix, document).Text()
	if err != nil {
		return out, err
	}
	if err := json.Unmarshal([]byte(text), &out); err != nil {
		return out, fmt.Errorf("the keys under %s hold something that Callgate did not write: %w", s.prefix, err)
	}
	return out, nil
}
