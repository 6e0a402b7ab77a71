package proxy

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"callgate/internal/wire/httpwire"
)

// Anyone can cause a line about a request that reaches no fleet, so the log takes only so
// many in a burst, and then so many a second.
const (
	strangerLineBurst = 30
	strangerLineRate  = 1
)

// lineRation is an allowance of lines in the log. Its zero value is full.
type lineRation struct {
	mu      sync.Mutex
	limit   *rate.Limiter
	skipped int
}

// write logs a warning if the allowance has room, with the number left out before it.
func (r *lineRation) write(log *slog.Logger, message string, attrs ...slog.Attr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.limit == nil {
		r.limit = rate.NewLimiter(strangerLineRate, strangerLineBurst)
	}
	if !r.limit.Allow() {
		r.skipped++
		return
	}
	if r.skipped > 0 {
		attrs, r.skipped = append(attrs, slog.Int("not_logged", r.skipped)), 0
	}
	log.LogAttrs(context.Background(), slog.LevelWarn, message, attrs...)
}

// logWebhook leaves out the query and the body, which hold secrets and callers' numbers.
func (p *Proxy) logWebhook(r *http.Request, h *webhook, answer webhookAnswer) {
	attrs := []slog.Attr{
		slog.String("id", h.id), slog.String("caller", h.caller), slog.String("carrier", h.carrier),
		slog.String("method", r.Method), slog.String("path", p.startOf(r.URL.Path)), slog.String("pool", h.pool.Name), slog.String("fleet", h.fleet),
		slog.Int("status", answer.Status), slog.Int("tries", h.tries), slog.Int64("duration_ms", time.Since(h.began).Milliseconds()),
	}
	switch reason := slog.String("reason", answer.reason); {
	case answer.reason == "":
		p.Log.LogAttrs(r.Context(), slog.LevelInfo, "webhook", attrs...)
	case h.tries > 0:
		p.Log.LogAttrs(r.Context(), slog.LevelWarn, "webhook", append(attrs, reason)...)
	default:
		p.webhooks.unsentLines.write(p.Log, "webhook", append(attrs, reason)...)
	}
}

// noteUnlisted logs a POST that nothing serves, as it may be a carrier's webhook.
func (p *Proxy) noteUnlisted(r *http.Request) {
	if r.Method == http.MethodPost && p.Next == nil {
		p.webhooks.unlistedLines.write(p.Log, "a POST was refused: if it is a carrier's webhook, list its path in CALLGATE_WEBHOOKS",
			slog.String("caller", httpwire.Caller(r, p.TrustedProxies)), slog.String("path", p.startOf(r.URL.Path)))
	}
}
