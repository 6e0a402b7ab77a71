// Package printable makes text from outside safe to show.
package printable

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// String returns s with Go escapes in place of whatever could steer a terminal
// or reorder a line: control and format characters, and bytes that are not
// UTF-8. Applying it twice changes nothing more.
func String(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, hidden) {
		return s
	}
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		char := s[:size]
		if hidden(r) || !utf8.ValidString(char) {
			quoted := strconv.Quote(char)
			char = quoted[1 : len(quoted)-1]
		}
		b.WriteString(char)
		s = s[size:]
	}
	return b.String()
}

func hidden(r rune) bool { return !strconv.IsGraphic(r) }

// Excerpt quotes a value for an error message. It cuts a long value short, and
// leaves out the parts of a URL that may hold a credential.
func Excerpt(s string) string {
	const limit = 100
	if at := strings.LastIndexByte(s, '@'); at >= 0 {
		scheme := ""
		if i := strings.Index(s[:at], "://"); i >= 0 && !strings.ContainsAny(s[:i], ":@") {
			scheme = s[:i+len("://")]
		}
		if query := strings.IndexByte(s, '?'); query >= 0 && query < at {
			at = len(s) // the @ may be inside a query, so what follows may be secret too
		}
		s = scheme + "…" + s[at:]
	}
	if before, _, found := strings.Cut(s, "?"); found {
		s = before + "?…"
	}
	if len(s) > limit {
		s = strings.ToValidUTF8(s[:limit], "") + "…"
	}
	return `"` + String(s) + `"`
}
