// Package logging is a log that never holds up a call, with a memory of recent
// events for the stats page.
package logging

import (
	"io"
	"log/slog"
	"os"
	"slices"

	"golang.org/x/term"

	"callgate/internal/printable"
)

// Log is the process's log.
type Log struct {
	// Logger also keeps its records of Info and above for Events.
	Logger *slog.Logger
	// Calls is for the line that each call ends with, which would crowd them out.
	Calls *slog.Logger

	queue  *queue
	recent *Ring[Event]
}

// New returns a log that writes to w from a goroutine of its own, until Close.
// The format is text or json; an empty one is text on a terminal, else JSON.
func New(w io.Writer, level slog.Level, format string) *Log {
	text := format == "text"
	if format == "" {
		text = isTerminal(w)
	}
	handlerFor := func(w io.Writer, level slog.Level) slog.Handler {
		if text {
			return slog.NewTextHandler(w, &slog.HandlerOptions{Level: level})
		}
		return slog.NewJSONHandler(escaped{w}, &slog.HandlerOptions{Level: level, ReplaceAttr: readableDuration})
	}
	l := &Log{recent: new(Ring[Event])}
	events := eventHandler{recent: l.recent}
	// The notice goes round the queue, which may well be full again.
	direct := slog.New(slog.NewMultiHandler(handlerFor(w, slog.LevelWarn), events))
	l.queue = newQueue(w, func(lines uint64) {
		direct.Warn("log lines were dropped because the output stalled or failed", "lines", lines)
	})
	output := handlerFor(l.queue, level)
	l.Logger = slog.New(slog.NewMultiHandler(output, events))
	l.Calls = slog.New(output)
	return l
}

// Events returns the last 100 events, oldest first.
func (l *Log) Events() []Event { return l.recent.List() }

// Dropped returns the number of lines that never reached the output.
func (l *Log) Dropped() uint64 { return l.queue.dropped.Load() }

// Close writes what is queued, waiting at most 2 s. Later lines are dropped.
func (l *Log) Close() { l.queue.close() }

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// escaped keeps a line of JSON from steering the terminal that it is read in.
type escaped struct{ io.Writer }

func (e escaped) Write(line []byte) (int, error) {
	if !slices.ContainsFunc(line, func(b byte) bool { return b > '~' }) {
		return e.Writer.Write(line)
	}
	_, err := io.WriteString(e.Writer, printable.JSON(line))
	return len(line), err
}

// readableDuration writes 1.5s where JSON would have bare nanoseconds.
func readableDuration(_ []string, a slog.Attr) slog.Attr {
	if a.Value.Kind() == slog.KindDuration {
		return slog.String(a.Key, a.Value.Duration().String())
	}
	return a
}
