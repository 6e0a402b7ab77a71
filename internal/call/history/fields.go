package history

import (
	"log/slog"
	"reflect"
	"strings"
)

// Field is one field of a record, under the name that it has in JSON.
type Field struct {
	Name string
	// Pointer is to a string, a number, a pointer to a number, a [Sought], or a list such as [Attempts].
	Pointer any
	// Optional says that the log and JSON leave the field out while it is empty.
	Optional bool
}

// declared is a field of the type [Record].
type declared struct {
	Field
	index int
}

var declaredFields = func() (all []declared) {
	for field := range reflect.TypeFor[Record]().Fields() {
		name, option, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.IsExported() && name != "started" {
			all = append(all, declared{Field{Name: name, Optional: option != ""}, field.Index[0]})
		}
	}
	return all
}()

// Fields returns all of r but Started, which each output writes in its own way.
func (r *Record) Fields() []Field {
	fields, record := make([]Field, len(declaredFields)), reflect.ValueOf(r).Elem()
	for i, d := range declaredFields {
		fields[i] = d.Field
		fields[i].Pointer = record.Field(d.index).Addr().Interface()
	}
	return fields
}

// Value returns the field's value, which is nil if unknown, and whether it is empty.
func (f Field) Value() (value slog.Value, empty bool) {
	if sought, ok := f.Pointer.(*Sought); ok {
		return sought.value(), !sought.Sought
	}
	field := reflect.ValueOf(f.Pointer).Elem()
	switch v := reflect.Indirect(field); v.Kind() {
	case reflect.Invalid:
		return slog.Value{}, true
	case reflect.String:
		return slog.StringValue(v.String()), field.IsZero()
	case reflect.Slice:
		return slog.AnyValue(v.Interface()), v.Len() == 0
	default:
		return slog.AnyValue(v.Interface()), field.IsZero()
	}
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
