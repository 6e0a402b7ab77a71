package setup

import (
	"slices"
	"strings"

	"callgate/internal/printable"
)

// term is a named ACL or an expression in braces, in a rule's condition.
type term struct {
	negated bool
	name    string
	words   []string
}

// parseCondition returns alternatives, each of terms that must all hold.
func parseCondition(rule *directive) (alternatives [][]term, unless bool) {
	start := slices.IndexFunc(rule.words, func(w string) bool { return strings.EqualFold(w, "if") || strings.EqualFold(w, "unless") })
	alternatives = [][]term{nil}
	if start < 0 {
		return alternatives, false
	}
	var next term
	for i := start + 1; i < len(rule.words); i++ {
		word := strings.TrimLeft(rule.words[i], "!")
		next.negated = next.negated != ((len(rule.words[i])-len(word))%2 == 1)
		switch {
		case word == "":
			continue
		case word == "||", strings.EqualFold(word, "or"):
			alternatives = append(alternatives, nil)
			continue
		case word == "{":
			length := max(slices.Index(rule.words[i:], "}"), 1)
			next.words, i = rule.words[i+1:i+length], i+length
		default:
			next.name = word
		}
		last := &alternatives[len(alternatives)-1]
		*last, next = append(*last, next), term{}
	}
	return alternatives, strings.EqualFold(rule.words[start], "unless")
}

// condition returns who meets the current rule's condition.
func (e *evaluation) condition() split {
	alternatives, unless := parseCondition(e.rule)
	whole := constant(false)
	for _, terms := range alternatives {
		all := constant(true)
		for _, t := range terms {
			s := e.term(t)
			if t.negated {
				s = s.not()
			}
			all = all.and(s)
		}
		whole = whole.or(all)
	}
	if unless {
		return whole.not()
	}
	return whole
}

func (e *evaluation) term(t term) split {
	if t.name == "" {
		return e.test(t.words, e.rule)
	}
	acls := e.section.acls(t.name)
	if len(acls) == 0 {
		return e.predefined(t.name)
	}
	s := constant(false)
	for _, acl := range acls {
		s, acl.carried = s.or(e.test(acl.words[2:], acl)), true
	}
	return s
}

func (e *evaluation) predefined(name string) split {
	switch name {
	case "TRUE", "HTTP", "HTTP_1.1", "METH_GET":
		return constant(true)
	case "FALSE", "HTTP_1.0", "METH_CONNECT", "METH_DELETE", "METH_HEAD", "METH_OPTIONS", "METH_POST", "METH_PUT", "METH_TRACE":
		return constant(false)
	case "LOCALHOST":
		return e.test([]string{"src", "127.0.0.0/8"}, e.rule)
	}
	return e.unknown("a carriers file has nothing like the ACL " + printable.Excerpt(name))
}
