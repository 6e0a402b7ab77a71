package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"callgate/internal/printable"
	"callgate/internal/textfile"
)

var (
	assignment  = regexp.MustCompile(`^(?i:export\s+)?([A-Za-z_][A-Za-z0-9_.-]*)\s*=(.*)$`)
	comment     = regexp.MustCompile(`\s#.*`)
	escape      = regexp.MustCompile(`\\.`)
	quotedValue = regexp.MustCompile(`^\s*("(?:[^"\\]|\\.)*"|'[^']*')[ \t]*(?:#.*)?(?:\n|$)`)
)

// readFile returns the settings in a file by name. A $ in a value is not expanded,
// since tokens may hold one, and no error quotes a value.
func readFile(file string) (map[string]value, []string, error) {
	values := map[string]value{}
	if file == "" {
		return values, nil, nil
	}
	rest, err := textfile.Read(file)
	if err != nil {
		return nil, nil, fmt.Errorf("settings file: %w", err)
	}
	var warnings []string
	repeated := map[string]bool{}
	for number := 1; rest != ""; number++ {
		line, after, _ := strings.Cut(rest, "\n")
		entry := strings.TrimLeft(line, " \t\f\v")
		if entry == "" || entry[0] == '#' || entry[0] == ';' {
			rest = after
			continue
		}
		place := fmt.Sprintf("%s, line %d: ", file, number)
		match := assignment.FindStringSubmatch(entry)
		if match == nil {
			return nil, nil, fmt.Errorf("%sexpected NAME=value, or a comment after #", place)
		}
		name, text := strings.ToUpper(match[1]), match[2]

		if start := strings.TrimSpace(text); strings.HasPrefix(start, `"`) || strings.HasPrefix(start, "'") {
			from := rest[len(line)-len(text):] // a quoted value may go on over several lines
			if text, after, err = cutQuoted(from); err != nil {
				return nil, nil, fmt.Errorf("%s%s: %w", place, printable.Excerpt(name), err)
			}
			number += strings.Count(strings.TrimSuffix(from[:len(from)-len(after)], "\n"), "\n")
		} else {
			text = comment.ReplaceAllString(text, "")
		}

		text = strings.TrimSpace(text)
		if earlier := values[name].text; earlier != "" && earlier != text && !repeated[name] {
			repeated[name] = true
			warnings = append(warnings, fmt.Sprintf("%s%s is set again; the last value counts", place, printable.Excerpt(name)))
		}
		values[name] = value{name: name, text: text, place: place}
		rest = after
	}
	return values, warnings, nil
}

// cutQuoted returns the quoted value that s starts with, and the lines after it.
func cutQuoted(s string) (text, rest string, err error) {
	match := quotedValue.FindStringSubmatch(s)
	if match == nil {
		return "", "", errors.New("a quote is not closed, or text follows the closing quote")
	}
	quoted, rest := match[1], s[len(match[0]):]
	text = quoted[1 : len(quoted)-1]
	if quoted[0] == '"' {
		text = escape.ReplaceAllStringFunc(text, unescape)
	}
	return text, rest, nil
}

func unescape(escaped string) string {
	switch escaped {
	case `\n`:
		return "\n"
	case `\r`:
		return "\r"
	}
	return escaped[1:]
}
