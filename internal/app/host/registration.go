package host

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"callgate/internal/adminapi/api"
	"callgate/internal/config"
)

const (
	// A registration outlives two lost renewals.
	ttlSeconds    = 10
	renewInterval = 3 * time.Second
	// retryInterval is also how soon an ingress hears of a change in the workers.
	retryInterval  = time.Second
	requestTimeout = 2 * time.Second
)

// registration is the host's place at one ingress. It is for one goroutine.
type registration struct {
	ingress   *api.Client
	name, url string
	pool      string
	workers   func() int
	log       *slog.Logger

	renewed time.Time // zero unless the last request succeeded
	size    int       // the workers that it gave
	failing bool
}

func newRegistration(s *config.Settings, ingress string, workers func() int, log *slog.Logger) *registration {
	name := fleetName(s.PublicURL)
	return &registration{
		ingress: &api.Client{URL: ingress, Token: s.RegisterToken},
		name:    name, url: s.PublicURL, pool: s.RegisterPool, workers: workers,
		log: log.With("ingress", ingress, "name", name),
	}
}

// keep renews the registration until ctx is done, which leaves it standing, or
// until leave is closed, which withdraws it. A renewal that is under way finishes
// first, so it cannot arrive after the withdrawal.
func (r *registration) keep(ctx context.Context, leave <-chan struct{}) {
	tick := time.NewTicker(retryInterval)
	defer tick.Stop()
	for now := time.Now(); !closed(leave); {
		if size := r.workers(); size != r.size || now.Sub(r.renewed).Round(retryInterval) >= renewInterval {
			r.renew(ctx, size, now)
		}
		select {
		case <-ctx.Done():
			return
		case <-leave:
		case now = <-tick.C:
		}
	}
	r.withdraw(ctx)
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// renew logs only a change between success and failure.
func (r *registration) renew(ctx context.Context, size int, now time.Time) {
	request, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err := r.ingress.Put(request, r.name, api.Registration{URL: r.url, Pool: r.pool, MaxConn: size, TTLSeconds: ttlSeconds})
	switch {
	case err == nil:
		if r.renewed.IsZero() {
			r.log.Info("registered", "workers", size)
		}
		r.renewed, r.size, r.failing = now, size, false
	case ctx.Err() == nil:
		if !r.failing {
			r.log.Warn("cannot register; trying again every second", "error", err, "check", r.remedy(err))
		}
		r.renewed, r.failing = time.Time{}, true
	}
}

func (r *registration) withdraw(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if err := r.ingress.Remove(ctx, r.name); err != nil && status(err) != http.StatusNotFound {
		r.log.Warn("cannot withdraw; the registration will expire instead", "error", err)
		return
	}
	r.log.Info("withdrawn")
}

// remedy names the setting that is the likeliest cause of err.
func (r *registration) remedy(err error) string {
	switch status(err) {
	case http.StatusUnauthorized:
		return "CALLGATE_REGISTER_TOKEN"
	case http.StatusBadRequest, http.StatusForbidden, http.StatusConflict:
		if r.pool != "" {
			return "CALLGATE_PUBLIC_URL and CALLGATE_REGISTER_POOL"
		}
		return "CALLGATE_PUBLIC_URL"
	default:
		return "CALLGATE_REGISTER_WITH"
	}
}

// status returns that of an ingress's refusal, or zero if it gave none.
func status(err error) int {
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal.Status
	}
	return 0
}
