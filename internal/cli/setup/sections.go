package setup

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/printable"
	"callgate/internal/textfile"
)

const maxDirectives = 20_000

var (
	sectionStart = regexp.MustCompile(`^(global|defaults|frontend|backend|listen|userlist|peers|resolvers|mailers|` +
		`cache|program|ring|http-errors|log-forward|fcgi-app|crt-store|traces|acme)$`)
	mayHoldSecret = regexp.MustCompile(`(?i)^user \S+ |setenv|auth|passw|secret|token|key|-header |hdr|url|cook|query|://\S*@|\?`)
)

// directive is one line of an HAProxy configuration.
type directive struct {
	line    int
	words   []string
	written []string // the words before variables, which may be secrets, were replaced
	carried bool
	note    string // why it was not carried over, where that is not plain
}

// is reports whether the directive starts with the keywords.
func (d *directive) is(keywords ...string) bool {
	return len(d.words) >= len(keywords) && slices.EqualFunc(d.words[:len(keywords)], keywords, strings.EqualFold)
}

// word returns the i-th word, or nothing.
func (d *directive) word(i int) string {
	if i < len(d.words) {
		return d.words[i]
	}
	return ""
}

// index returns the place of a keyword after the first word, or 0.
func (d *directive) index(keyword string) int {
	return 1 + slices.IndexFunc(d.words[1:], func(w string) bool { return strings.EqualFold(w, keyword) })
}

// value returns the word after the last use of a keyword, or nothing.
func (d *directive) value(keyword string) string { return options(d.words[1:]).value(keyword) }

func (d *directive) text() string { return strings.Join(d.words, " ") }

// String is the directive as a report shows it.
func (d *directive) String() string {
	const limit = 200
	text := strings.Join(d.written, " ")
	if mayHoldSecret.MatchString(text) && len(d.written) > 2 {
		text = d.written[0] + " " + d.written[1] + " …"
	}
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit], "") + "…"
	}
	if d.note != "" {
		text += " (" + d.note + ")"
	}
	return fmt.Sprintf("line %d: %s", d.line, printable.String(text))
}

// options are the keywords and values of a line. Of two that conflict, the last holds.
type options []string

func (o options) last(keyword string) int {
	for i, word := range slices.Backward(o) {
		if strings.EqualFold(word, keyword) {
			return i
		}
	}
	return -1
}

func (o options) isOn(keyword string) bool { return o.last(keyword) > o.last("no-"+keyword) }

func (o options) value(keyword string) string {
	if i := o.last(keyword); i >= 0 && i+1 < len(o) {
		return o[i+1]
	}
	return ""
}

type section struct {
	kind, name string
	directives []*directive
	defaults   *section // that it inherits from, if any
}

// own returns the section's directives that start with the keywords.
func (s *section) own(keywords ...string) []*directive {
	var found []*directive
	for _, d := range s.directives {
		if d.is(keywords...) {
			found = append(found, d)
		}
	}
	return found
}

// all is own, after those that the section inherits. It accepts a nil section.
func (s *section) all(keywords ...string) []*directive {
	if s == nil {
		return nil
	}
	return append(s.defaults.all(keywords...), s.own(keywords...)...)
}

// last returns the one of all that is in force, or nil.
func (s *section) last(keywords ...string) *directive {
	if found := s.all(keywords...); len(found) > 0 {
		return found[len(found)-1]
	}
	return nil
}

// acls returns the lines that define the named ACL. It holds if any of them does.
func (s *section) acls(name string) []*directive {
	return slices.DeleteFunc(s.all("acl"), func(d *directive) bool { return name == "" || d.word(1) != name })
}

// turnsOff reports whether a "no option" line comes after the option.
func (s *section) turnsOff(option *directive) bool {
	off := s.last("no", "option", option.word(1))
	return off != nil && off.line > option.line
}

func (s *section) is(kinds ...string) bool { return slices.Contains(kinds, s.kind) }

func (s *section) accepts() bool {
	return s.is("frontend", "listen") && len(s.own("disabled")) == 0
}

func (s *section) hasServers() bool {
	return s.is("backend", "listen") && len(s.own("server"))+len(s.own("server-template")) > 0
}

// parseSections returns the sections of a configuration. The first is global,
// and holds the directives of every section of that kind.
func parseSections(text string, env environment) ([]*section, error) {
	const maxSections = 500
	var (
		sections          = []*section{{kind: "global"}}
		current, defaults *section
		count             int
	)
	for i, line := range strings.Split(text, "\n") {
		expanded, err := env.expand(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		words, err := textfile.Words(expanded)
		if len(words) == 0 && err == nil {
			continue
		}
		d := &directive{line: i + 1, words: words, written: words}
		if expanded != line {
			d.written, _ = textfile.Words(line) // the expanded line has the same quotes
		}
		env.apply(d)
		kind := strings.ToLower(d.word(0))
		switch count++; {
		case err != nil && kind != "description": // which is prose, in any code page
			return nil, fmt.Errorf("line %d: %w", d.line, err)
		case count > maxDirectives, len(sections) > maxSections:
			return nil, fmt.Errorf("more than the limit of %d directives or %d sections", maxDirectives, maxSections)
		case kind == ".if":
			return nil, fmt.Errorf("line %d: conditional blocks cannot be imported: keep only the lines that apply", d.line)
		case kind == "global":
			current = sections[0]
		case sectionStart.MatchString(kind):
			current = &section{kind: kind, name: d.word(1), defaults: inherited(d, defaults, sections)}
			sections = append(sections, current)
			if kind == "defaults" {
				defaults = current
			}
		case current == nil:
			return nil, fmt.Errorf("line %d: expected a section such as global or frontend: is this an HAProxy configuration?", d.line)
		default:
			current.directives = append(current.directives, d)
		}
	}
	if count == 0 {
		return nil, errors.New("the file has no directives")
	}
	return sections, nil
}

// inherited returns the defaults of the section that header starts.
func inherited(header *directive, latest *section, earlier []*section) *section {
	if from := header.index("from"); from > 0 {
		for _, s := range slices.Backward(earlier) {
			if s.kind == "defaults" && s.name == header.word(from+1) {
				return s
			}
		}
	}
	if header.is("defaults") {
		return nil
	}
	return latest
}
