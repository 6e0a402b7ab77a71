package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// History counts what the records of calls show, and what becomes of the records.
type History struct {
	FirstBotMessage prometheus.Histogram
	Dropped         prometheus.Counter
	replies         *prometheus.HistogramVec
	ended           *prometheus.CounterVec
}

func newHistory(factory promauto.Factory) History {
	return History{
		FirstBotMessage: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "callgate_first_bot_message_seconds", Help: "Time from a call's 101 to the bot's first message, for calls that have ended.",
			Buckets: []float64{.05, .1, .25, .5, .75, 1, 1.5, 2, 3, 5, 10, 30},
		}),
		replies: factory.NewHistogramVec(prometheus.HistogramOpts{
			Name: "callgate_reply_seconds", Help: "Time from the end of a caller's turn to the bot's next sound, for calls that have ended.",
			Buckets: []float64{.25, .5, .75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 10},
		}, []string{"pool"}),
		Dropped: factory.NewCounter(prometheus.CounterOpts{
			Name: "callgate_history_dropped_total", Help: "Records of calls lost because the history could not be written.",
		}),
		ended: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "callgate_calls_ended_total", Help: "Connected calls by who ended them, and by the class of the close code.",
		}, []string{"ended_by", "class"}),
	}
}

// Ended returns the counter for who ended a call, and how.
func (h History) Ended(by, class string) prometheus.Counter {
	return h.ended.WithLabelValues(by, class)
}

// Replies returns the histogram of the times to reply in a pool.
func (h History) Replies(pool string) prometheus.Observer { return h.replies.WithLabelValues(pool) }
