package logging

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"callgate/internal/printable"
)

const (
	maxEvents    = 100
	maxEventText = 1000 // bytes of a message or a detail, before escaping
)

// Event is a log record, with its text made printable.
type Event struct {
	Time    time.Time  `json:"time"`
	Level   slog.Level `json:"level"`
	Message string     `json:"message"`
	Detail  string     `json:"detail"` // the attributes, as key=value
}

// eventHandler is the slog.Handler that keeps the recent events.
type eventHandler struct {
	recent *Ring[Event]
	group  string // before each key, ending in a dot
	detail string // from WithAttrs
}

func (h eventHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h eventHandler) Handle(_ context.Context, r slog.Record) error {
	detail := h.detail
	for a := range r.Attrs {
		detail += h.format(a)
	}
	h.recent.Add(Event{Time: r.Time, Level: r.Level, Message: shown(r.Message), Detail: shown(detail)}, maxEvents)
	return nil
}

func (h eventHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		h.detail += h.format(a)
	}
	return h
}

func (h eventHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}

func (h eventHandler) format(a slog.Attr) string {
	if a.Key == "" {
		return ""
	}
	return " " + h.group + a.Key + "=" + a.Value.Resolve().String()
}

func shown(s string) string {
	if len(s) > maxEventText {
		s = strings.ToValidUTF8(s[:maxEventText], "") + "…"
	}
	return printable.String(strings.TrimSpace(s))
}
