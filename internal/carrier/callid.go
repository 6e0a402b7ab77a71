package carrier

import (
	"bytes"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
)

// IDFields are the places at which a carrier's id for a call may stand, the most trusted
// first. Each is a dotted path in a message, or [InHeader] and a header's name.
type IDFields []string

// InHeader begins a place in the request.
const InHeader = "header:"

// NewIDFields returns the operator's own fields, and then those of known carriers.
func NewIDFields(own []string) IDFields {
	fields := slices.Clone(own)
	for _, c := range All {
		fields = append(fields, c.callID)
	}
	return append(fields, otherCallIDs...)
}

// CallID is a carrier's id for a call. Its zero value is none.
type CallID struct {
	Text  string
	field int // the index of where it stood
}

// FindInHeader returns the id in a call's request, if it has one.
func (fields IDFields) FindInHeader(header http.Header) CallID {
	for i, field := range fields {
		if name, ok := strings.CutPrefix(field, InHeader); ok && header.Get(name) != "" {
			return CallID{strings.Clone(header.Get(name)), i}
		}
	}
	return CallID{}
}

// Find returns the id in one of the carrier's messages, unless best came from a field
// that is trusted as much. The message may have been cut short.
func (fields IDFields) Find(message []byte, best CallID) CallID {
	offer := func(path, text string) {
		if i := slices.Index(fields, path); i >= 0 && text != "" && (best.Text == "" || i < best.field) {
			best = CallID{text, i}
		}
	}
	if line, ok := bytes.CutPrefix(message, []byte("MEDIA_START ")); ok { // Asterisk's plain text
		for pair := range strings.FieldsSeq(string(line)) {
			name, text, _ := strings.Cut(pair, ":")
			offer(name, text)
		}
	} else if fields.mayStandIn(message) {
		decoder := json.NewDecoder(bytes.NewReader(message))
		decoder.UseNumber()
		fields.walk(decoder, "", offer)
	}
	return best
}

// mayStandIn spares most messages, such as audio, from being parsed.
func (fields IDFields) mayStandIn(message []byte) bool {
	return bytes.Contains(message, []byte(`\u`)) || slices.ContainsFunc(fields, func(path string) bool {
		return bytes.Contains(message, []byte(path[strings.LastIndexByte(path, '.')+1:]))
	})
}

// walk reads the value at path, and offers each string or number in it that a field
// leads to. It reports false where the JSON breaks off.
func (fields IDFields) walk(decoder *json.Decoder, path string, offer func(path, text string)) bool {
	token, err := decoder.Token()
	switch value := token.(type) {
	case string:
		offer(path, value)
	case json.Number:
		offer(path, value.String())
	case json.Delim:
		for decoder.More() {
			if value == '{' {
				key, err := decoder.Token()
				name, _ := key.(string)
				if err != nil {
					return false
				}
				if inner := strings.TrimPrefix(path+"."+name, "."); name != "" && fields.leadTo(inner) {
					if !fields.walk(decoder, inner, offer) {
						return false
					}
					continue
				}
			}
			if decoder.Decode(new(json.RawMessage)) != nil {
				return false
			}
		}
		_, err = decoder.Token()
	}
	return err == nil
}

// leadTo reports whether path is a field, or an object on the way to one.
func (fields IDFields) leadTo(path string) bool {
	return slices.ContainsFunc(fields, func(field string) bool {
		rest, ok := strings.CutPrefix(field, path)
		return ok && (rest == "" || rest[0] == '.')
	})
}
