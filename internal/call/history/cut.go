package history

import "strings"

// maxText is how much is kept of a text from outside.
const maxText = 128

// Cut returns a copy of as much of text as a record keeps, in whole characters.
func Cut(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), maxText)], ""))
}
