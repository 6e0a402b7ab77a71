package history

import (
	"context"
	"log/slog"
)

// Log returns the output that writes one line for each call, when it is over.
func Log(log *slog.Logger) Writer { return logWriter{log} }

type logWriter struct{ log *slog.Logger }

func (w logWriter) Begin(func() Record) Entry { return w }
func (w logWriter) Changed()                  {}
func (w logWriter) Refused(r *Record, _ bool) { w.End(r) }

func (w logWriter) End(r *Record) {
	if ctx := context.Background(); w.log.Enabled(ctx, slog.LevelInfo) {
		w.log.LogAttrs(ctx, slog.LevelInfo, "call ended", r.Attrs()...)
	}
}
