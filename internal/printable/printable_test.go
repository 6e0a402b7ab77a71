package printable

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestStringEscapesOnlyWhatCouldMislead(t *testing.T) {
	t.Parallel()
	for in, want := range map[string]string{
		`böt "1" <b> \ 電話`: `böt "1" <b> \ 電話`,
		"\x1b[2J\r\n\t":    `\x1b[2J\r\n\t`,
		"a\u202eb\u2066":   `a\u202eb\u2066`,
		"\u009b\u2028\x7f": `\u009b\u2028\x7f`,
		"caf\xe9":          `caf\xe9`,
	} {
		assert.Equal(t, want, String(in))
		assert.Equal(t, want, String(want), "a second pass")
	}
}

func TestExcerptHidesCredentialsAndIsShort(t *testing.T) {
	t.Parallel()
	for in, want := range map[string]string{
		"https://me:secret@host/": `"https://…@host/"`,
		"me:se://cr@et@host":      `"…@host"`,
		"host/?token=secret":      `"host/?…"`,
		"host/?token=a@secret":    `"…"`,
		strings.Repeat("é", 500):  `"` + strings.Repeat("é", 50) + `…"`,
	} {
		assert.Equal(t, want, Excerpt(in))
	}
}
