package textfile

import (
	"errors"
	"strings"
	"unicode"
)

// Words splits a line as HAProxy does: at spaces, up to a # that starts a
// comment. Quotes and backslashes protect spaces and # from that.
func Words(line string) ([]string, error) { return split(line, false) }

// Fields is [Words] for a line that may hold secrets: a # within a word is part of it.
func Fields(line string) ([]string, error) { return split(line, true) }

func split(line string, hashInWords bool) ([]string, error) {
	var (
		words   []string
		word    strings.Builder
		quote   rune // the open quote, if any
		escaped bool
	)
	endWord := func() {
		if word.Len() > 0 {
			words = append(words, word.String())
			word.Reset()
		}
	}
scan:
	for _, r := range line {
		switch {
		case escaped:
			if !strings.ContainsRune(` #\'"`, r) {
				word.WriteByte('\\')
			}
			word.WriteRune(r)
			escaped = false
		case r == '\\' && quote != '\'':
			escaped = true
		case quote != 0 && r == quote:
			quote = 0
		case quote != 0:
			word.WriteRune(r)
		case isQuote(r):
			quote = r
		case r == '#' && word.Len() == 0, r == '#' && !hashInWords:
			break scan
		case unicode.IsSpace(r):
			endWord()
		default:
			word.WriteRune(r)
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote is not closed")
	}
	if escaped {
		return nil, errors.New("a line cannot be continued with a backslash: join the lines")
	}
	endWord()
	return words, CheckLegible(strings.Join(words, ""))
}

// Statements splits text at line ends, and at the semicolons that are not in
// quotes.
func Statements(text string) []string {
	var (
		statements []string
		start      int
		quote      rune
		escaped    bool
	)
	for i, r := range text {
		switch {
		case r == '\n', r == ';' && quote == 0:
			statements = append(statements, text[start:i])
			start, quote, escaped = i+1, 0, false
		case escaped:
			escaped = false
		case r == '\\' && quote != '\'':
			escaped = true
		case r == quote:
			quote = 0
		case quote == 0 && isQuote(r):
			quote = r
		}
	}
	return append(statements, text[start:])
}

func isQuote(r rune) bool { return r == '"' || r == '\'' }
