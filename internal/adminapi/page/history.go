package page

import (
	"context"
	"time"

	"callgate/internal/call/history"
)

const maxPageRecords = 50

// recentCalls is asked for apart from pageData, which a slow disk must not hold up.
type recentCalls struct {
	Calls []pageRecord `json:"calls,omitempty"`
	Note  string       `json:"note,omitempty"` // why there are none
}

type pageRecord struct {
	ID            string    `json:"id"`
	CarrierCallID string    `json:"carrierCallID"`
	Started       time.Time `json:"started"`
	Target        string    `json:"target"`
	Fleet         string    `json:"fleet"`
	Length        int64     `json:"length"` // seconds
	Ending        string    `json:"ending"`
	Failed        bool      `json:"failed"`
}

func (s *server) recentCalls(ctx context.Context, onlyFailed bool) (recent recentCalls) {
	if s.History == nil {
		return recentCalls{Note: "CALLGATE_HISTORY is 0, so only live calls can be found."}
	}
	page, err := s.History.Find(ctx, history.Query{Failed: onlyFailed, Limit: maxPageRecords})
	if err != nil {
		return recentCalls{Note: "The history cannot be read: " + pageText(err.Error())}
	}
	for _, r := range page.Calls {
		recent.Calls = append(recent.Calls, pageRecord{
			ID: r.ID, CarrierCallID: pageText(r.CarrierCallID), Started: r.Started, Target: pageText(r.Target()),
			Fleet: r.Fleet, Length: r.DurationMS / 1000, Ending: pageText(r.LastStep()), Failed: r.Failed(),
		})
	}
	return recent
}
