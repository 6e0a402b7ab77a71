package store

import (
	"cmp"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"reflect"
	"strings"

	"callgate/internal/call/history"
)

// nulStandIn is kept for a NUL in PostgreSQL, whose texts can hold none. Unicode sets it
// aside for such uses.
const nulStandIn = "\uffff"

// cell is a field of one record, on its way to or from the column of its name. A string,
// a number or a boolean is stored as it is, and anything else as JSON. NULL, which older
// rows have in later columns, is the field's zero value.
type cell history.Field

func cellsOf(r *history.Record) []cell {
	fields := r.Fields()
	cells := make([]cell, len(fields))
	for i, f := range fields {
		cells[i] = cell(f)
	}
	return cells
}

func (c cell) field() reflect.Value { return reflect.ValueOf(c.Pointer).Elem() }

// plainType returns the column's type in SQL, or nothing if it holds JSON.
func (c cell) plainType() string {
	t := c.field().Type()
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch t.Kind() {
	case reflect.String:
		return "TEXT"
	case reflect.Int, reflect.Int32, reflect.Int64:
		return "BIGINT"
	case reflect.Float64:
		return "DOUBLE PRECISION"
	case reflect.Bool:
		return "BOOLEAN"
	default:
		return ""
	}
}

func (c cell) definition() string { return `"` + c.Name + `" ` + cmp.Or(c.plainType(), "TEXT") }

// Value implements [driver.Valuer].
func (c cell) Value() (driver.Value, error) {
	switch {
	case c.plainType() != "":
		return driver.DefaultParameterConverter.ConvertValue(c.field().Interface())
	case c.Optional && c.field().IsZero():
		return nil, nil
	default:
		text, err := json.Marshal(c.Pointer)
		return string(text), err
	}
}

// Scan implements [sql.Scanner].
func (c cell) Scan(stored any) error {
	if stored == nil {
		return nil
	}
	if c.plainType() == "" {
		text, _ := stored.(string)
		return json.Unmarshal([]byte(text), c.Pointer)
	}
	field := c.field()
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	}
	switch field.Kind() {
	case reflect.String:
		return scanAs(stored, func(text string) { field.SetString(strings.ReplaceAll(text, nulStandIn, "\x00")) })
	case reflect.Float64:
		return scanAs(stored, field.SetFloat)
	case reflect.Bool:
		return scanAs(stored, field.SetBool)
	default:
		return scanAs(stored, field.SetInt)
	}
}

func scanAs[T any](stored any, set func(T)) error {
	var converted sql.Null[T]
	err := converted.Scan(stored)
	set(converted.V)
	return err
}

// columnList names the columns of cells, for a statement.
func columnList(cells []cell) string {
	names := make([]string, len(cells))
	for i, c := range cells {
		names[i] = `"` + c.Name + `"`
	}
	return strings.Join(names, ", ")
}
