// Package history says what became of each call: the record that is logged and kept,
// the carrier's id for the call, and an explanation in plain words. Package store
// keeps the records.
package history

import (
	"context"
	"strings"
	"time"

	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
)

// Record is one call that has ended or was refused. It holds nothing that was said.
type Record struct {
	ID      string    `json:"id"`
	Started time.Time `json:"started"`
	Caller  string    `json:"caller"`
	Route   string    `json:"route"`
	Bot     string    `json:"bot"`
	Path    string    `json:"path,omitempty"` // its start, if it is no route
	Fleet   string    `json:"fleet"`

	DurationMS int64 `json:"duration_ms"` // from the request until both connections closed
	BytesIn    int64 `json:"bytes_in"`
	BytesOut   int64 `json:"bytes_out"`
	Progress

	Reason       string `json:"reason"`
	EndedBy      string `json:"ended_by,omitempty"` // a [relay.Party]; empty if it never connected
	EndedAfterMS int64  `json:"ended_after_ms"`     // from the 101
	CloseCode    int64  `json:"close_code,omitempty"`
	CloseReason  string `json:"close_reason"`
}

// Progress is the part of a record that a live call has too. In is from the carrier,
// and out is from the fleet.
type Progress struct {
	Carrier       string `json:"carrier"`
	CarrierCallID string `json:"carrier_call_id"`

	Status   int64    `json:"status"`
	Outcome  string   `json:"outcome"` // a [metrics.Outcome]
	Tries    int64    `json:"tries"`
	WaitMS   int64    `json:"wait_ms"`
	SetupMS  int64    `json:"setup_ms"` // from the request to the 101 or the refusal
	Retried  string   `json:"retried,omitempty"`
	Attempts Attempts `json:"attempts"`

	FirstBotMessageMS *int64 `json:"first_bot_message_ms"` // from the 101
	MessagesIn        int64  `json:"messages_in"`
	MessagesOut       int64  `json:"messages_out"`
	LongestGapInMS    int64  `json:"longest_gap_in_ms"`
	LongestGapOutMS   int64  `json:"longest_gap_out_ms"`
	StalledInMS       int64  `json:"stalled_in_ms"`  // the fleet would not take bytes
	StalledOutMS      int64  `json:"stalled_out_ms"` // the carrier would not

	CarrierRTTMS       *float64 `json:"carrier_rtt_ms,omitempty"`
	FleetRTTMS         *float64 `json:"fleet_rtt_ms,omitempty"`
	CarrierRetransmits *int64   `json:"carrier_retransmits,omitempty"`
	FleetRetransmits   *int64   `json:"fleet_retransmits,omitempty"`
}

// ReasonKilled is the reason of a call whose process died without ending it.
const ReasonKilled = "the process was killed"

// Measure fills in what the relay has seen so far.
func (p *Progress) Measure(s relay.Summary) {
	if s.Out.Messages > 0 {
		p.FirstBotMessageMS = new(s.Out.FirstMessage.Milliseconds())
	}
	p.MessagesIn, p.MessagesOut = s.In.Messages, s.Out.Messages
	p.LongestGapInMS, p.LongestGapOutMS = s.In.LongestGap.Milliseconds(), s.Out.LongestGap.Milliseconds()
	p.StalledInMS, p.StalledOutMS = s.In.Stalled.Milliseconds(), s.Out.Stalled.Milliseconds()
	p.CarrierRTTMS, p.CarrierRetransmits = measureTCP(s.CarrierTCP)
	p.FleetRTTMS, p.FleetRetransmits = measureTCP(s.FleetTCP)
}

func measureTCP(tcp *relay.TCP) (rttMS *float64, retransmits *int64) {
	if tcp == nil {
		return nil, nil
	}
	return new(float64(tcp.RTT.Microseconds()) / 1000), new(int64(tcp.Retransmits))
}

// End fills in how the call ended.
func (r *Record) End(e relay.Ending) {
	r.Reason, r.EndedBy, r.EndedAfterMS = e.Reason, string(e.EndedBy), e.EndedAfter.Milliseconds()
	r.CloseCode, r.CloseReason = int64(e.CloseCode), strings.ToValidUTF8(e.CloseReason, "\ufffd")
}

// Connected reports whether the carrier got its 101.
func (r *Record) Connected() bool { return r.Outcome == string(metrics.Connected) }

// Failed reports whether the call was refused or did not end with a normal goodbye,
// or the fleet ended it before the bot had sent anything.
func (r *Record) Failed() bool {
	return !r.Connected() || metrics.ClassOfClose(int(r.CloseCode)) != metrics.ClosedNormally ||
		r.EndedBy == string(relay.ByIngress) || r.EndedBy == string(relay.ByFleet) && r.FirstBotMessageMS == nil
}

// Writer keeps records. None of its methods waits for a disk.
type Writer interface {
	// Begin keeps a live call in case the process is killed. Current returns its record
	// so far, and may be called from any goroutine until End.
	Begin(current func() Record) Entry
	// Refused keeps a call that never connected. A stranger is a caller that was not
	// admitted: its record gives way to those of calls.
	Refused(r *Record, stranger bool)
}

// Entry is a live call in a [Writer].
type Entry interface {
	// Changed says that the record so far is worth saving again.
	Changed()
	// End replaces it with the last one.
	End(*Record)
}

// Finder looks records up.
type Finder interface {
	// Find returns one page of the records that a query selects.
	Find(context.Context, Query) (Page, error)
}

// Store keeps records and finds them.
type Store interface {
	Writer
	Finder
	// Close writes what is still in memory.
	Close()
}
