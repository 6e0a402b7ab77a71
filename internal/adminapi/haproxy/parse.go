package haproxy

import "strings"

// splitCommands cuts a line into commands, and each into words. Semicolons part
// commands and blanks part words, unless a backslash comes first. An empty line is
// one command of no words; nothing follows a final semicolon.
func splitCommands(line string) [][]string {
	var (
		commands [][]string
		words    []string
		word     strings.Builder
	)
	endWord := func() {
		if word.Len() > 0 {
			words = append(words, word.String())
			word.Reset()
		}
	}
	line = strings.TrimRight(line, "\r\n")
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '\\' && i+1 < len(line):
			i++
			word.WriteByte(line[i])
		case c == ' ' || c == '\t':
			endWord()
		case c == ';':
			endWord()
			commands, words = append(commands, words), nil
		default:
			word.WriteByte(c)
		}
	}
	if endWord(); len(words) > 0 || len(commands) == 0 {
		commands = append(commands, words)
	}
	return commands
}

// arguments are the words after a command's name.
type arguments []string

// at returns the i-th word, or "" if there are too few.
func (a arguments) at(i int) string {
	if i < len(a) {
		return a[i]
	}
	return ""
}
