package carrier

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

// A field is a key that is looked for in a message. Fields make a tree, as objects do.
type field struct {
	path, key string
	parent    *field
	children  []*field
}

// add returns the field at a dotted path below f, and makes what is missing of it.
func (f *field) add(path string) *field {
	for key := range strings.SplitSeq(path, ".") {
		child := f.child([]byte(key))
		if child == nil {
			child = &field{path: strings.TrimPrefix(f.path+"."+key, "."), key: key, parent: f}
			f.children = append(f.children, child)
		}
		f = child
	}
	return f
}

func (f *field) child(key []byte) *field {
	for _, child := range f.children {
		if child.key == string(key) {
			return child
		}
	}
	return nil
}

// word is a key or a name. One that is too long for it equals none that is looked for.
type word struct {
	text   [23]byte
	length uint8
}

func (w *word) add(text []byte) { w.length += uint8(copy(w.text[w.length:], text)) }
func (w *word) bytes() []byte   { return w.text[:w.length] }

// A walker finds the strings and numbers of some fields in JSON that comes in pieces of
// any size. It has a fixed size and allocates nothing, so it can run where audio is
// moved. It does not check the syntax: what is not JSON gives nothing, or nonsense.
type walker struct {
	object  *field // the innermost that is looked into
	value   *field // whose value is next or is being read, if it is looked for
	skipped int    // objects and lists that are open, and not looked into

	wantsKey, inString bool
	key                word
	escape             [len(`\u0000`)]byte // so far, and then the character that it stands for
	escapeLength       uint8
}

func newWalker(root *field) walker { return walker{value: root} }

// next returns the first run of a field's value in text, without quotes and escapes, and
// the text after it. A value may have many runs. A run is valid until the next call.
func (w *walker) next(text []byte) (of *field, run, rest []byte) {
	for len(text) > 0 {
		if w.inString {
			run, text = w.readString(text)
		} else {
			run, text = w.readSyntax(text)
		}
		switch {
		case len(run) == 0, w.skipped > 0:
		case w.wantsKey:
			w.key.add(run)
		case w.value != nil:
			return w.value, run, text
		}
	}
	return nil, nil, nil
}

// readSyntax takes one character outside a string, and returns it if it is part of a number.
func (w *walker) readSyntax(text []byte) (run, rest []byte) {
	switch c := text[0]; {
	case c == '"':
		w.inString = true
	case c == '{' && w.skipped == 0 && w.value != nil:
		w.object = w.value
		w.awaitKey()
	case c == '{', c == '[':
		w.skipped++
	case c == '}', c == ']':
		w.leave()
	case w.skipped > 0, w.object == nil:
	case c == ',':
		w.awaitKey()
	case c == ':':
		w.value, w.wantsKey = w.object.child(w.key.bytes()), false
	case c >= '0' && c <= '9', c == '.', c == '-':
		run = text[:1]
	}
	return run, text[1:]
}

func (w *walker) awaitKey() { w.value, w.wantsKey, w.key.length = nil, true, 0 }

func (w *walker) leave() {
	w.value, w.wantsKey = nil, false
	if w.skipped > 0 {
		w.skipped--
	} else if w.object != nil {
		w.object = w.object.parent
	}
}

// readString takes a string's text up to its end or its next escape.
func (w *walker) readString(text []byte) (run, rest []byte) {
	if w.escapeLength > 0 || text[0] == '\\' {
		return w.readEscape(text[0]), text[1:]
	}
	end := endOfRun(text)
	if end < len(text) && text[end] == '"' {
		w.inString = false
		return text[:end], text[end+1:]
	}
	return text[:end], text[end:]
}

// endOfRun returns the index of the first quote or backslash, or the length of text. It
// looks only a little ahead, or a string full of escapes would be searched once for each.
func endOfRun(text []byte) int {
	text = text[:min(len(text), 512)]
	for _, stop := range [...]byte{'"', '\\'} {
		if i := bytes.IndexByte(text, stop); i >= 0 {
			text = text[:i]
		}
	}
	return len(text)
}

// readEscape takes one character of an escape, and returns the text that it completes.
// Half of a surrogate pair, which no carrier has in an id, becomes U+FFFD.
func (w *walker) readEscape(c byte) []byte {
	w.escape[w.escapeLength] = c
	w.escapeLength++
	r := rune(c)
	switch numbered := w.escape[1] == 'u'; {
	case w.escapeLength == 1, numbered && int(w.escapeLength) < len(w.escape):
		return nil
	case numbered:
		r = hexRune(w.escape[2:])
	default:
		if i := strings.IndexByte("bfnrt", c); i >= 0 {
			r = rune("\b\f\n\r\t"[i])
		}
	}
	w.escapeLength = 0
	return utf8.AppendRune(w.escape[:0], r)
}

func hexRune(digits []byte) (r rune) {
	for _, c := range digits {
		digit := strings.IndexByte("0123456789abcdef", c|0x20) // in lower case
		if digit < 0 {
			return utf8.RuneError
		}
		r = r<<4 | rune(digit)
	}
	return r
}
