package check

import (
	"context"

	"callgate/internal/call/history/store"
	"callgate/internal/config"
)

// checkHistory does nothing unless the settings name a PostgreSQL.
func (f *Findings) checkHistory(ctx context.Context, settings *config.Settings) {
	if settings.HistoryURL == "" {
		return
	}
	if settings.History == 0 {
		f.History = "CALLGATE_HISTORY_URL is not used, as CALLGATE_HISTORY=0 keeps no records"
		return
	}
	f.History = "PostgreSQL answers, and takes records"
	if err := store.Check(ctx, settings.HistoryURL); err != nil {
		f.History = "CALLGATE_HISTORY_URL: " + err.Error()
		f.Problems = append(f.Problems, f.History)
	}
}
