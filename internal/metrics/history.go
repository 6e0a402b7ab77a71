package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// CloseClass groups WebSocket close codes.
type CloseClass string

// The classes.
const (
	ClosedNormally CloseClass = "normal"   // 1000, 1001, or a close frame with no code
	ClosedNoFrame  CloseClass = "no_frame" // 1006
	ClosedOnError  CloseClass = "error"    // the protocol's other codes
	ClosedCustom   CloseClass = "custom"   // 3000 and up, which are the application's own
)

// ClassOfClose returns the class of a close code.
func ClassOfClose(code int) CloseClass {
	switch {
	case code == 1000, code == 1001, code == 1005:
		return ClosedNormally
	case code == 1006:
		return ClosedNoFrame
	case code >= 3000:
		return ClosedCustom
	default:
		return ClosedOnError
	}
}

// History counts what the records of calls show, and what becomes of the records.
type History struct {
	FirstBotMessage prometheus.Histogram
	Dropped         prometheus.Counter
	ended           *prometheus.CounterVec
}

func newHistory(factory promauto.Factory) History {
	h := History{
		FirstBotMessage: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "callgate_first_bot_message_seconds", Help: "Time from a call's 101 to the bot's first message, for calls that have ended.",
			Buckets: []float64{.05, .1, .25, .5, .75, 1, 1.5, 2, 3, 5, 10, 30},
		}),
		Dropped: factory.NewCounter(prometheus.CounterOpts{
			Name: "callgate_history_dropped_total", Help: "Records of calls lost because the history could not be written.",
		}),
		ended: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "callgate_calls_ended_total", Help: "Connected calls by who ended them, and by the class of the close code.",
		}, []string{"ended_by", "class"}),
	}
	for _, by := range []string{"carrier", "fleet", "ingress"} {
		for _, class := range []CloseClass{ClosedNormally, ClosedNoFrame, ClosedOnError, ClosedCustom} {
			h.Ended(by, class)
		}
	}
	return h
}

// Ended returns the counter for who ended a call, and how.
func (h History) Ended(by string, class CloseClass) prometheus.Counter {
	return h.ended.WithLabelValues(by, string(class))
}
