package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEncodingAndLineEndsChangeNothing(t *testing.T) {
	t.Parallel()
	const text = "# Zürich\nfleet.example.com\n"
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			data, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", end)))
			require.NoError(t, err)
			got, err := Decode(data)
			require.NoError(t, err)
			assert.Equal(t, text, got, "%v with %q", enc, end)
		}
	}
}

func TestPastedTextBecomesPlain(t *testing.T) {
	t.Parallel()
	got, err := Decode([]byte("a\u00a0b\xa0“c”\u200b\n\ufeffd\x1a"))
	require.NoError(t, err)
	assert.Equal(t, "a b \"c\"\nd", got)
}

func TestLegacyCodePageIsAcceptedOnlyInComments(t *testing.T) {
	t.Parallel()
	text, err := Decode([]byte("host # Z\xfcrich\nz\xfcrich"))
	require.NoError(t, err)
	first, second, _ := strings.Cut(text, "\n")
	words, err := Words(first)
	require.NoError(t, err)
	assert.Equal(t, []string{"host"}, words)
	_, err = Words(second)
	assert.ErrorContains(t, err, "save the file as UTF-8")
}

func TestReadNamesAFileThatItRefuses(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "fleets.txt")
	for want, data := range map[string]string{
		"not a text file":                "\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00",
		"larger than the limit of 4 MiB": strings.Repeat("#", MaxSize+1),
	} {
		require.NoError(t, os.WriteFile(path, []byte(data), 0o600))
		_, err := Read(path)
		assert.ErrorContains(t, err, path+": "+want)
	}
}

func TestWordsFollowHAProxysQuoting(t *testing.T) {
	t.Parallel()
	words, err := Words(`	a "b #c" d\ e 'f\' "\"g\":\d" # it's a comment`)
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b #c", "d e", `f\`, `"g":\d`}, words)

	_, err = Words(`a "b`)
	assert.ErrorContains(t, err, "not closed")
}
