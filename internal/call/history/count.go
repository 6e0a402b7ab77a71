package history

import (
	"sync/atomic"

	"callgate/internal/call/outcome"
	"callgate/internal/fleet"
	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
)

// Count returns the output that counts calls in the metrics.
func Count(m *metrics.Metrics) Writer { return counter{m} }

// StartCounters makes all that [Count] counts show as zero before the first call.
func StartCounters(m *metrics.Metrics) {
	for _, route := range m.Routes {
		outcome.StartCounters(m, route, outcome.All()...)
	}
	m.History.Replies(fleet.PoolName(""))
	for _, by := range relay.Parties() {
		for _, class := range []closeClass{closedNormally, closedNoFrame, closedOnError, closedCustom} {
			m.History.Ended(string(by), string(class))
		}
	}
}

type counter struct{ metrics *metrics.Metrics }

func (c counter) Begin(current func() Record) Entry {
	r := current()
	if r.neverServed() {
		return &heldCounter{counter: c, current: current}
	}
	c.connected(&r)
	return c
}

func (c counter) connected(r *Record) {
	r.Outcome.Counter(c.metrics, r.Route).Inc()
	c.metrics.QueueWait.Observe(r.waited.Seconds())
	c.metrics.SetUp.Observe(r.setUp.Seconds())
}

func (c counter) Refused(r *Record, stranger bool) {
	if r.Route == "" { // it asked for no path of a call
		return
	}
	r.Outcome.Counter(c.metrics, r.Route).Inc()
	if queued := !stranger && r.Outcome != outcome.CarrierFull; queued {
		c.metrics.QueueWait.Observe(r.waited.Seconds())
	}
}

func (c counter) Changed() {}

func (c counter) End(r *Record) {
	c.metrics.CallLength.Observe(seconds(r.DurationMS))
	c.metrics.History.Ended(string(r.EndedBy), string(r.closeClass())).Inc()
	if first := r.FirstBotMessageMS; first != nil {
		c.metrics.History.FirstBotMessage.Observe(seconds(*first))
	}
	for _, took := range r.replies {
		c.metrics.History.Replies(r.Pool).Observe(took.Seconds())
	}
}

// heldCounter counts a held call once its outcome is known.
type heldCounter struct {
	counter
	current func() Record
	served  atomic.Bool
}

func (h *heldCounter) Changed() {
	if r := h.current(); r.Connected() && !h.served.Swap(true) {
		h.connected(&r)
	}
}

func (h *heldCounter) End(r *Record) {
	if r.Connected() {
		h.counter.End(r)
	} else {
		h.Refused(r, false)
	}
}

func seconds(ms int64) float64 { return float64(ms) / 1000 }
