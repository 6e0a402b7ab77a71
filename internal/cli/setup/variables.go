package setup

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	variable = regexp.MustCompile(`^\$(?:\{([\w.]+)(\[\*\])?(-[^}]*)?\}|([A-Za-z_]\w*))`)
	// takenAsWritten matches the lines in which HAProxy reads an unquoted ${NAME} as plain text.
	takenAsWritten = regexp.MustCompile(`(?i)^\s*(acl|user|use_backend|(http|tcp)-request|stats\s+auth)\s`)
)

// environment holds the variables that a configuration can refer to.
type environment map[string]string

func newEnvironment(environ []string) environment {
	env := environment{}
	for _, pair := range environ {
		name, value, _ := strings.Cut(pair, "=")
		env[name] = value
	}
	return env
}

// apply obeys a setenv or presetenv line.
func (env environment) apply(d *directive) {
	_, isSet := env[d.word(1)]
	fillsGap := d.is("presetenv") && !isSet
	if d.is("setenv") || fillsGap {
		env[d.word(1)] = d.word(2)
	}
}

// expand replaces the variables in a line, which is still to be split into words.
func (env environment) expand(line string) (string, error) {
	if !strings.Contains(line, "$") {
		return line, nil
	}
	var (
		out    strings.Builder
		quote  byte
		escape = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `'`, `\'`, "#", `\#`, " ", `\ `)
		bare   = !takenAsWritten.MatchString(line)
	)
	for i := 0; i < len(line); i++ {
		startsBare := quote == 0 && bare && strings.HasPrefix(line[i:], "${")
		switch c := line[i]; {
		case c == '\\' && quote != '\'' && i+1 < len(line):
			if line[i+1] != '$' {
				out.WriteByte(c)
			}
			i++
		case c == quote:
			quote = 0
		case quote == 0 && c == '"', quote == 0 && c == '\'':
			quote = c
		case quote == 0 && c == '#':
			return out.String(), nil
		case c == '$' && quote == '"', startsBare:
			match := variable.FindStringSubmatch(line[i:])
			if match == nil {
				break
			}
			value, err := env.lookUp(match[1]+match[4], match[3])
			if err != nil {
				return "", err
			}
			value = escape.Replace(value)
			if match[2] != "" && quote != 0 { // [*] makes a word of each part
				value = strings.ReplaceAll(value, `\ `, `" "`)
			}
			out.WriteString(value)
			i += len(match[0]) - 1
			continue
		}
		out.WriteByte(line[i])
	}
	return out.String(), nil
}

// lookUp takes the default with its leading -, so that an empty one is still given.
func (env environment) lookUp(name, fallback string) (string, error) {
	value, isSet := env[name]
	switch {
	case isSet && strings.ContainsAny(value, "\r\n"):
		return "", fmt.Errorf("the environment variable %s holds a line end: remove it", name)
	case isSet:
		return value, nil
	case fallback != "":
		return fallback[1:], nil
	}
	return "", fmt.Errorf("the environment variable %s is not set: set it as it is for HAProxy, and run this again", name)
}
