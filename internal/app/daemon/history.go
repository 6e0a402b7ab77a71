package daemon

import (
	"path/filepath"

	"callgate/internal/call/history/store"
)

// openHistory leaves d.history nil if no records are to be kept.
func (d *Daemon) openHistory() {
	if s := d.Settings; s.History > 0 {
		d.history = store.Open(store.Options{
			URL: s.HistoryURL, Path: filepath.Join(s.StateDir, "history.db"), Keep: s.History, MaxSize: s.HistoryMaxSize,
			Log: d.Log.Logger, Dropped: d.Metrics.History.Dropped,
		})
	}
}
