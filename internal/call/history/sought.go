package history

import (
	"encoding/json"
	"log/slog"
)

// Sought is the time of something that cannot be looked for in every call. It is left
// out if it was not, and null if it was not found.
type Sought struct {
	Sought, Found bool
	MS            int64
}

// Missing reports whether it was looked for in vain.
func (s Sought) Missing() bool { return s.Sought && !s.Found }

// IsZero is for the option omitzero.
func (s Sought) IsZero() bool { return !s.Sought }

func (s Sought) value() slog.Value {
	if !s.Found {
		return slog.Value{}
	}
	return slog.Int64Value(s.MS)
}

// MarshalJSON implements [json.Marshaler].
func (s Sought) MarshalJSON() ([]byte, error) { return json.Marshal(s.value().Any()) }

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Sought) UnmarshalJSON(text []byte) error {
	*s = Sought{Sought: true, Found: string(text) != "null"}
	return json.Unmarshal(text, &s.MS)
}
