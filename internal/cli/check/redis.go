package check

import (
	"context"
	"log/slog"

	"callgate/internal/app/ingress"
	"callgate/internal/config"
)

// checkRedis does nothing unless the settings name a Redis.
func (f *Findings) checkRedis(ctx context.Context, settings *config.Settings) {
	if settings.RedisURL == "" {
		return
	}
	store, err := ingress.NewStore(settings, slog.New(slog.DiscardHandler))
	if err == nil {
		err = store.Check(ctx)
	}
	f.Redis = "every command and script works"
	if err != nil {
		f.Redis, f.Problems = err.Error(), append(f.Problems, err.Error())
	}
}
