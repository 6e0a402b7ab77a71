package printable

import (
	"fmt"
	"strings"
	"unicode/utf16"
)

// JSON returns the output of encoding/json with the escapes that it leaves out:
// those of DEL, the C1 controls and the format characters. The value is unchanged.
func JSON(text []byte) string {
	var b strings.Builder
	for _, r := range string(text) {
		if r < ' ' || !hidden(r) { // below a space there is only the indentation
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}
