package history

import "log/slog"

// Field is one field of a record, under the name that it has in JSON.
type Field struct {
	Name string
	// Pointer is a *string, *int64, **int64, **float64 or *[Attempts].
	Pointer any
	// Optional says that the log and JSON leave the field out while it is empty.
	Optional bool
}

// Fields returns all of r but Started. The log line, the CSV and the store's
// columns are all made from this one list.
func (r *Record) Fields() []Field {
	const always, optional = false, true
	return []Field{
		{"id", &r.ID, always},
		{"caller", &r.Caller, always},
		{"route", &r.Route, always},
		{"bot", &r.Bot, always},
		{"fleet", &r.Fleet, always},
		{"status", &r.Status, always},
		{"tries", &r.Tries, always},
		{"wait_ms", &r.WaitMS, always},
		{"duration_ms", &r.DurationMS, always},
		{"bytes_in", &r.BytesIn, always},
		{"bytes_out", &r.BytesOut, always},
		{"reason", &r.Reason, always},
		{"retried", &r.Retried, optional},
		{"path", &r.Path, optional},
		{"outcome", &r.Outcome, always},
		{"carrier", &r.Carrier, always},
		{"carrier_call_id", &r.CarrierCallID, always},
		{"setup_ms", &r.SetupMS, always},
		{"ended_by", &r.EndedBy, optional},
		{"ended_after_ms", &r.EndedAfterMS, always},
		{"close_code", &r.CloseCode, optional},
		{"close_reason", &r.CloseReason, always},
		{"first_bot_message_ms", &r.FirstBotMessageMS, always},
		{"messages_in", &r.MessagesIn, always},
		{"messages_out", &r.MessagesOut, always},
		{"longest_gap_in_ms", &r.LongestGapInMS, always},
		{"longest_gap_out_ms", &r.LongestGapOutMS, always},
		{"stalled_in_ms", &r.StalledInMS, always},
		{"stalled_out_ms", &r.StalledOutMS, always},
		{"carrier_rtt_ms", &r.CarrierRTTMS, optional},
		{"fleet_rtt_ms", &r.FleetRTTMS, optional},
		{"carrier_retransmits", &r.CarrierRetransmits, optional},
		{"fleet_retransmits", &r.FleetRetransmits, optional},
		{"attempts", &r.Attempts, always},
	}
}

// Value returns the field's value, which is nil if unknown, and whether it is empty.
func (f Field) Value() (value slog.Value, empty bool) {
	switch p := f.Pointer.(type) {
	case *string:
		return slog.StringValue(*p), *p == ""
	case *int64:
		return slog.Int64Value(*p), *p == 0
	case **int64:
		if *p != nil {
			return slog.Int64Value(**p), false
		}
	case **float64:
		if *p != nil {
			return slog.Float64Value(**p), false
		}
	case *Attempts:
		return slog.AnyValue(*p), len(*p) == 0
	}
	return slog.Value{}, true
}

// Attrs returns the record as a line of the log.
func (r *Record) Attrs() []slog.Attr {
	fields := r.Fields()
	attrs := make([]slog.Attr, 0, len(fields)+1)
	for _, f := range fields {
		if value, empty := f.Value(); !empty || !f.Optional {
			attrs = append(attrs, slog.Attr{Key: f.Name, Value: value})
		}
	}
	return append(attrs, slog.Time("started", r.Started))
}
