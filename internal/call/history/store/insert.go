package store

import (
	"callgate/internal/call/history"
)

var intoCalls = insertion{"calls (key, failed, stranger, tags, " + columnList(cellsOf(new(history.Record))) + ")", "DO NOTHING"}

// row is a record under its key.
type row struct {
	key      int64
	stranger bool
	*history.Record
}

func rowOf(r *history.Record, stranger bool) row { return row{r.Started.UnixNano(), stranger, r} }

// values are in the order of intoCalls.
func (r row) values() ([]any, error) {
	failed := 0
	if r.Failed() {
		failed = 1
	}
	values := []any{r.key, failed, r.stranger, tagsOf(r.Record)}
	for _, c := range cellsOf(r.Record) {
		value, err := c.Value()
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

// keep adds each record exactly once, however often it is given, and returns how many were
// new. So a batch can be written again when nobody knows whether its commit arrived.
func (s session) keep(rows []row) (added int64, err error) {
	for len(rows) > 0 {
		values := make([][]any, len(rows))
		for i, r := range rows {
			if values[i], err = r.values(); err != nil {
				return added, err
			}
		}
		count, err := s.insert(intoCalls, values)
		added += count
		if err != nil || count == int64(len(rows)) {
			return added, err
		}
		if rows, err = s.stillToKeep(rows); err != nil {
			return added, err
		}
	}
	return added, nil
}

// stillToKeep returns the rows whose keys were taken, ready for another try.
func (s session) stillToKeep(rows []row) (left []row, err error) {
	type holder struct {
		key        int64
		id, reason string
	}
	var keys arguments
	for _, r := range rows {
		keys = append(keys, r.key)
	}
	found, err := collect(s, func(h *holder) []any { return []any{&h.key, &h.id, &h.reason} },
		"SELECT key, id, coalesce(reason, '') FROM calls WHERE key IN ("+new(arguments).add(keys...)+")", keys...)
	if err != nil {
		return nil, err
	}
	holders := make(map[int64]holder, len(found))
	for _, h := range found {
		holders[h.key] = h
	}
	var misjudged []row
	for _, r := range rows {
		switch h, taken := holders[r.key]; {
		case !taken: // its holder has been pruned since
		case h.id != r.ID: // two calls started in the same nanosecond
			r.key++
		case h.reason == history.ReasonKilled && r.Reason != history.ReasonKilled:
			misjudged = append(misjudged, r)
		default:
			continue
		}
		left = append(left, r)
	}
	return left, s.unkill(misjudged)
}

// unkill deletes the records that these calls got if their process was wrongly taken for dead.
func (s session) unkill(rows []row) error {
	if len(rows) == 0 {
		return nil
	}
	var keys, ids, values arguments
	for _, r := range rows {
		keys, ids = append(keys, r.key), append(ids, r.ID)
	}
	statement := "DELETE FROM calls WHERE key IN (" + values.add(keys...) + ") AND id IN (" + values.add(ids...) + ") AND reason = " + values.add(history.ReasonKilled)
	_, err := s.exec(statement, values...)
	return err
}
