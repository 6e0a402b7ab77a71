package history

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/internal/call/outcome"
	"callgate/internal/printable"
	"callgate/internal/textfile"
	"callgate/internal/wire/relay"
)

// The size of a page.
const (
	DefaultLimit = 100
	MaxLimit     = 1000
)

// Query selects records. A field at its zero value selects all.
type Query struct {
	ID, CarrierCallID   string
	Fleet, Bot, Carrier string
	Pool                string
	// FleetAddress goes before Fleet, which then selects only records that have no address.
	FleetAddress string
	Outcome      outcome.Outcome
	EndedBy      relay.Party
	Failed       bool
	Since, Until time.Time // on Started; Until is excluded
	Limit        int
	Cursor       Cursor
}

// Page is some records, newest first.
type Page struct {
	Calls []Record `json:"calls"`
	Next  *Cursor  `json:"next"` // nil on the last page
}

// Cursor is the place of a page's last record. New records do not move it.
type Cursor int64

// MarshalText implements [encoding.TextMarshaler].
func (c Cursor) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

func (c Cursor) String() string { return fmt.Sprintf("c%016x", int64(c)) }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *Cursor) UnmarshalText(text []byte) error {
	n, _ := strconv.ParseInt(strings.TrimPrefix(string(text), "c"), 16, 64)
	if *c = Cursor(n); n <= 0 || c.String() != string(text) {
		return errors.New(`expected the "next" of an earlier page`)
	}
	return nil
}

// ParseQuery reads the query string of GET /api/v1/history. It refuses unknown
// names, as a misspelt filter must not pass for none.
func ParseQuery(raw string, now time.Time) (Query, error) {
	q := Query{Limit: DefaultLimit}
	values, err := url.ParseQuery(raw)
	if err != nil {
		return q, fmt.Errorf("the query is not URL-encoded: %w", err)
	}
	filters := map[string]func(string) error{
		"id": text(&q.ID), "carrier_call_id": text(&q.CarrierCallID),
		"fleet": whole(&q.Fleet), "bot": whole(&q.Bot), "carrier": whole(&q.Carrier),
		"pool":     func(s string) error { return whole(&q.Pool)(strings.ToLower(s)) },
		"outcome":  oneOf(&q.Outcome, outcome.All()...),
		"ended_by": oneOf(&q.EndedBy, relay.Parties()...),
		"since":    moment(&q.Since, now), "until": moment(&q.Until, now),
		"cursor": func(s string) error { return q.Cursor.UnmarshalText([]byte(s)) },
		"failed": func(s string) (err error) {
			if q.Failed, err = strconv.ParseBool(s); err != nil {
				return errors.New("expected true or false")
			}
			return nil
		},
		"limit": func(s string) error {
			q.Limit, _ = strconv.Atoi(s)
			if q.Limit < 1 || q.Limit > MaxLimit {
				return fmt.Errorf("expected 1 to %d", MaxLimit)
			}
			return nil
		},
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch given, set := values[name], filters[name]; {
		case set == nil:
			return q, fmt.Errorf("%s is not a filter: expected one of %s", printable.Excerpt(name), strings.Join(slices.Sorted(maps.Keys(filters)), ", "))
		case len(given) > 1:
			return q, fmt.Errorf("%s is given %d times: give it once", name, len(given))
		case given[0] != "":
			if err := set(given[0]); err != nil {
				return q, fmt.Errorf("%s is %s: %w", name, printable.Excerpt(given[0]), err)
			}
		}
	}
	if !q.Until.IsZero() && q.Since.After(q.Until) {
		return q, fmt.Errorf("since is later than until: they were read as %s and %s", q.Since.Format(time.RFC3339), q.Until.Format(time.RFC3339))
	}
	return q, nil
}

// text cuts an id as a record does, so that a long one is found by its whole.
func text(to *string) func(string) error {
	return func(s string) error {
		*to = cmp.Or(Cut(s), s)
		return nil
	}
}

func whole(to *string) func(string) error {
	return func(s string) error {
		*to = s
		return nil
	}
}

func oneOf[T ~string](to *T, choices ...T) func(string) error {
	return func(s string) error {
		if *to = T(strings.ToLower(s)); !slices.Contains(choices, *to) {
			return fmt.Errorf("expected one of %v", choices)
		}
		return nil
	}
}

func moment(to *time.Time, now time.Time) func(string) error {
	return func(s string) (err error) {
		*to, err = ParseTime(s, now)
		return err
	}
}

// ParseTime reads a time, or how long before now it was. One with no zone is in now's,
// and one with no date is the last such before now.
func ParseTime(s string, now time.Time) (time.Time, error) {
	if ago, err := textfile.ParseDuration(s); err == nil && ago >= 0 {
		return now.Add(-ago), nil
	}
	// In a URL that was typed by hand, the + of a zone has become a space.
	spelt := strings.ToUpper(s)
	if len(spelt) > len(time.DateOnly) && spelt[len(time.DateOnly)] == ' ' {
		spelt = strings.Replace(spelt, " ", "T", 1)
	}
	spelt = strings.Replace(spelt, " ", "+", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, spelt, now.Location()); err == nil {
			return t, nil
		}
		if t, err := time.ParseInLocation(layout, now.Format(time.DateOnly)+"T"+spelt, now.Location()); err == nil {
			if t.After(now) {
				t = t.AddDate(0, 0, -1)
			}
			return t, nil
		}
	}
	return time.Time{}, errors.New("expected how long ago, such as 2h or 3d, or a time, such as 14:02 or 2026-01-31T14:02:00Z")
}
