// Package history says what became of each call: its record, the outputs that a record
// goes to, and an explanation in plain words. Package store keeps the records.
package history

import (
	"strings"
	"time"

	"callgate/internal/call/outcome"
	"callgate/internal/wire/relay"
)

// Record is one call, live, ended or refused. It holds nothing that was said. In is from
// the carrier, and out is from the fleet.
//
// This is the only list of a call's fields: the API, the log line, the CSV and the
// store's columns are all made from it. A new field goes last, as the CSV has this order.
type Record struct {
	ID         string    `json:"id"`
	Started    time.Time `json:"started"`
	Caller     string    `json:"caller"`
	Route      string    `json:"route"`
	Bot        string    `json:"bot"` // the caller's own text
	Fleet      string    `json:"fleet"`
	Status     int64     `json:"status"`
	Tries      int64     `json:"tries"`
	WaitMS     int64     `json:"wait_ms"`
	DurationMS int64     `json:"duration_ms"` // from the request until both connections closed
	BytesIn    int64     `json:"bytes_in"`
	BytesOut   int64     `json:"bytes_out"`
	Reason     string    `json:"reason"`
	Retried    string    `json:"retried,omitempty"`
	Path       string    `json:"path,omitempty"` // its start, if it is no route

	Outcome       outcome.Outcome `json:"outcome"`
	Carrier       string          `json:"carrier"`
	CarrierCallID string          `json:"carrier_call_id"`
	SetupMS       int64           `json:"setup_ms"` // from the request to the 101 or the refusal

	EndedBy      relay.Party `json:"ended_by,omitempty"` // empty while it is live, or if it never connected
	EndedAfterMS int64       `json:"ended_after_ms"`     // from the 101
	CloseCode    int64       `json:"close_code,omitempty"`
	CloseReason  string      `json:"close_reason"`

	FirstBotMessageMS *int64 `json:"first_bot_message_ms"` // from that bot's own 101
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

	Attempts     Attempts `json:"attempts"`
	FleetAddress string   `json:"fleet_address,omitempty"`  // which stays when the fleet's name changes
	StoodStillMS int64    `json:"stood_still_ms,omitempty"` // for which Callgate itself did not run

	Pool string `json:"pool,omitempty"` // that took the call or, if none did, that it met
	// These are set if the pool that took the call is not the one that it met.
	MetPool  string `json:"met_pool,omitempty"`
	PoolRole string `json:"pool_role,omitempty"` // overflow or canary

	// With CALLGATE_MEASURE_AUDIO, for a known carrier.
	Turns            *int64 `json:"turns,omitempty"`
	ReplyP50MS       *int64 `json:"reply_p50_ms,omitempty"`
	ReplyMaxMS       *int64 `json:"reply_max_ms,omitempty"`
	UnansweredTurns  *int64 `json:"unanswered_turns,omitempty"`
	UnansweredFromMS *int64 `json:"unanswered_from_ms,omitempty"` // from the 101; the bot was not heard again
	LongestSilenceMS *int64 `json:"longest_silence_ms,omitempty"`
	Speech           Speech `json:"speech,omitempty"`

	FirstBotSoundMS Sought `json:"first_bot_sound_ms,omitzero"` // from that bot's own 101; sought for a known carrier
	CarrierStopped  bool   `json:"carrier_stopped,omitempty"`   // it was seen to send its stop before the call ended

	Ingress string `json:"ingress,omitempty"` // the name of the machine or pod
	HeldMS  int64  `json:"held_ms"`           // from the 101, until a fleet took the call or it ended

	// These are WaitMS and SetupMS in full, for histograms that begin at 1 ms. They are not kept.
	waited, setUp time.Duration
	replies       []time.Duration // for their histogram, and not kept either
}

// ReasonKilled is the reason of a call whose process died without ending it.
const ReasonKilled = "the process was killed"

// Wait adds to the time that the call has waited for a slot.
func (r *Record) Wait(d time.Duration) {
	r.waited += d
	r.WaitMS = r.waited.Milliseconds()
}

// NotePool says which pool has taken the call, and what that is to the pool that the call met.
func (r *Record) NotePool(met, taker, role string) {
	r.Pool, r.MetPool, r.PoolRole = taker, "", role
	if taker != met {
		r.MetPool = met
	}
}

// Answer fills in how the set-up has just ended.
func (r *Record) Answer(status int, o outcome.Outcome) {
	r.setUp = time.Since(r.Started)
	r.Status, r.Outcome, r.SetupMS = int64(status), o, r.setUp.Milliseconds()
	r.DurationMS = r.SetupMS
}

// Measure fills in what the relay has seen so far. That includes the ending, which may
// be known some seconds before both connections are closed.
func (r *Record) Measure(s relay.Summary) {
	r.DurationMS = time.Since(r.Started).Milliseconds()
	if s.Out.Messages > 0 {
		r.FirstBotMessageMS = new(s.Out.FirstMessage.Milliseconds())
	}
	r.FirstBotSoundMS = Sought{Sought: s.Audible, Found: s.Sounded, MS: s.FirstSound.Milliseconds()}
	r.CarrierStopped = s.Stopped
	r.HeldMS = (s.Held + time.Millisecond - 1).Milliseconds() // only a call that was not held has zero
	r.BytesIn, r.BytesOut = s.FromCarrier, s.FromFleet
	r.MessagesIn, r.MessagesOut = s.In.Messages, s.Out.Messages
	r.LongestGapInMS, r.LongestGapOutMS = s.In.LongestGap.Milliseconds(), s.Out.LongestGap.Milliseconds()
	r.StalledInMS, r.StalledOutMS = s.In.Stalled.Milliseconds(), s.Out.Stalled.Milliseconds()
	r.CarrierRTTMS, r.CarrierRetransmits = measureTCP(s.CarrierTCP)
	r.FleetRTTMS, r.FleetRetransmits = measureTCP(s.FleetTCP)
	r.StoodStillMS += s.StoodStill.Milliseconds()
	r.End(s.Ending)
	r.measureConversation(s.Conversation, s.Held)
}

func measureTCP(tcp *relay.TCP) (rttMS *float64, retransmits *int64) {
	if tcp == nil {
		return nil, nil
	}
	return new(float64(tcp.RTT.Microseconds()) / 1000), new(int64(tcp.Retransmits))
}

// End fills in how the call ended.
func (r *Record) End(e relay.Ending) {
	if r.Outcome == outcome.Held && e.EndedBy != "" {
		r.Outcome = outcome.Abandoned
	}
	r.Reason, r.EndedBy, r.EndedAfterMS = e.Reason, e.EndedBy, e.EndedAfter.Milliseconds()
	r.CloseCode, r.CloseReason = int64(e.CloseCode), strings.ToValidUTF8(e.CloseReason, "\ufffd")
}

// Connected reports whether a fleet took the call.
func (r *Record) Connected() bool { return r.Outcome == outcome.Connected }

func (r *Record) live() bool { return (r.Connected() || r.neverServed()) && r.EndedBy == "" }

// Failed reports whether the call was refused, its last try failed, it did not end with a
// normal goodbye, or the fleet ended it before the bot had sent anything.
func (r *Record) Failed() bool {
	if !r.Connected() || r.EndedBy == relay.ByIngress || r.taker().failedLater() {
		return true
	}
	leftWithoutAWord := r.EndedBy == relay.ByFleet && r.FirstBotMessageMS == nil && !r.CarrierStopped
	return leftWithoutAWord || r.closeClass() != closedNormally
}
