package history

import (
	"slices"
	"strings"
	"unicode"
)

// maxText is how much is kept of a text from outside.
const maxText = 128

// Cut returns a copy of as much of text as a record keeps, in whole characters.
func Cut(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), maxText)], ""))
}

// Spellings returns the ids that one which was typed or pasted may stand for: itself, and
// then itself without the spaces, quotes and invisible marks around it.
func Spellings(id string) []string {
	bare := strings.TrimFunc(id, func(r rune) bool { return unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cf) })
	return slices.DeleteFunc(slices.Compact([]string{Cut(id), Cut(bare)}), func(id string) bool { return id == "" })
}
