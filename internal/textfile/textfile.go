// Package textfile reads the small text files that operators write, however
// their editor saved them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize is the size in bytes of the largest file that is read.
const MaxSize = 4 << 20

// Read returns the text of a file as Decode does. Its errors name the file.
func Read(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err != nil {
		return "", err
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode returns data as UTF-8 with \n line ends, plain spaces and straight
// quotes. A legacy code page cannot be told from another, so its letters become
// U+FFFD: harmless in a comment, and refused elsewhere by CheckLegible.
func Decode(data []byte) (string, error) {
	if len(data) > MaxSize {
		return "", fmt.Errorf("larger than the limit of %d MiB: is it the right file?", MaxSize>>20)
	}
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", fmt.Errorf("decoding %v: %w", wide, err)
		}
	}
	data = bytes.TrimRight(data, "\x1a") // the end-of-file mark of DOS
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("not a text file: save it as plain text in UTF-8")
	}

	var b strings.Builder
	b.Grow(len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if size == 1 && data[0] == 0xA0 {
			r = ' ' // the no-break space of every Windows and ISO code page
		}
		r = plain(r)
		if r >= 0 {
			b.WriteRune(r)
		}
		data = data[size:]
	}
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(b.String()), nil
}

// CheckLegible refuses text in which Decode met bytes that it could not read.
func CheckLegible(s string) error {
	if strings.ContainsRune(s, utf8.RuneError) {
		return errors.New("a character is in an unknown encoding: save the file as UTF-8")
	}
	return nil
}

// wideEncoding recognises UTF-32 by its mark, and UTF-16 by its mark or by the
// zero bytes that mostly ASCII text has on one side. It returns nil otherwise.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xff\xfe"), starts("\xfe\xff"):
		return utf16.UTF16(utf16.BigEndian, utf16.UseBOM)
	}
	var zeros [2]int
	for i, c := range data {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch enough := len(data) / 8; {
	case zeros[1] > enough && zeros[1] > 4*zeros[0]:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	case zeros[0] > enough && zeros[0] > 4*zeros[1]:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	return nil
}

// plain undoes what word processors and web pages do to pasted text. It returns
// -1 for a character to be dropped.
func plain(r rune) rune {
	switch r {
	case '\ufeff', '\u200b', '\u200e', '\u200f', '\u2060', '\u00ad':
		return -1
	case '\u0085', '\u2028', '\u2029':
		return '\n'
	case '‘', '’':
		return '\''
	case '“', '”':
		return '"'
	}
	if unicode.Is(unicode.Zs, r) {
		return ' '
	}
	return r
}
