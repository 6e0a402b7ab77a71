package setup

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/access"
	"callgate/internal/printable"
)

var (
	refuses = regexp.MustCompile(`^(deny|reject|tarpit|silent-drop|auth|close|block)$`)
	// answers matches the other actions after which a request reaches no server.
	answers = regexp.MustCompile(`^(return|redirect|use-service)$`)
	// passesOn matches the actions that never stop a request.
	passesOn = regexp.MustCompile(`^((set|add|del|replace|unset|track|sc|wait-for|expect|cache|do)-|` +
		`(capture|normalize-uri|early-hint|disable-l7-retry|strict-mode|inspect-delay|switch-mode)$)`)
	changesPath = regexp.MustCompile(`^((set|replace)-(path|pathq|uri)|normalize-uri)$`)
	// opaque matches the other directives that can keep a caller out.
	opaque = regexp.MustCompile(`(?i)^(rate-limit |filter (spoe|lua\.)|(req|rsp)i?(deny|tarpit|allow|pass) |` +
		`http-(after-)?response set-status |http-request del-header upgrade( |$))`)
)

// evaluation follows a WebSocket request for one path through HAProxy's rules.
type evaluation struct {
	importer
	leg
	path string

	section   *section
	rule      *directive
	rewritten map[string]*directive // by subject
	patterns  []pathPattern         // that the rules have tested
	err       error
}

// pathPattern is a path, or the start of one, that a rule tests.
type pathPattern struct {
	text            string
	prefix, anyCase bool
	rule            *directive
}

// follow returns the callers whose request for path reaches the leg's backend.
func (im importer) follow(l leg, path string) (callers, []pathPattern, error) {
	e := &evaluation{importer: im, leg: l, path: path, rewritten: map[string]*directive{}}
	e.section = l.bind.section
	through := e.passBind()
	if l.bind.index("accept-proxy") > 0 { // these rules see the balancer's address
		e.rewritten["src"] = l.bind.directive
	}
	through = through.and(e.passRules(2, "tcp-request", "connection"))
	if e.rewritten["src"] == l.bind.directive {
		delete(e.rewritten, "src")
	}
	through = through.and(e.passRules(2, "tcp-request", "session")).and(e.passSection()).and(e.passSwitch())
	if l.backend != e.section {
		e.section = l.backend
		through = through.and(e.passSection())
	}
	e.limit(through)
	return through, e.patterns, e.err
}

func (e *evaluation) fail(err error) { e.err = cmp.Or(e.err, err) }

// limit fails if there are so many groups that some may have been left out.
func (e *evaluation) limit(c callers) {
	if len(c) > maxGroups {
		e.fail(fmt.Errorf("the access rules need more than the limit of %d carriers' lines: simplify them", maxGroups))
	}
}

// clientCA returns the condition for the certificates that the bind accepts, if any.
func (e *evaluation) clientCA() string {
	verify, file := strings.ToLower(e.bind.value("verify")), e.bind.value("ca-file")
	verifies, namesFile := verify == "required" || verify == "optional", file != "" && file[0] != '@'
	if !verifies || !namesFile {
		return ""
	}
	return access.Condition("client-ca", under(e.base("ca-base"), file))
}

func (e *evaluation) passBind() callers {
	through := everyone()
	e.rule = e.bind.directive
	if required := strings.EqualFold(e.bind.value("verify"), "required"); required && e.clientCA() == "" {
		through = e.unknown("verify required needs a ca-file that names a file").yes
	} else if required {
		through = needing(e.clientCA())
	}
	for _, option := range []string{"crl-file", "interface", "namespace"} {
		if e.bind.index(option) > 0 {
			through = through.and(e.unknown("Callgate has nothing like " + option).yes)
		}
	}
	return through
}

// passSection applies the rules that a frontend and a backend both can have.
func (e *evaluation) passSection() callers {
	through := e.passRules(2, "tcp-request", "content").and(e.passRules(0, "block")).
		and(e.passRules(1, "http-request")).and(e.passRules(0, "redirect"))
	for _, d := range e.section.all() {
		e.rule = d
		if opaque.MatchString(d.text()) || mayStopResponse(d) {
			through = through.and(e.unknown("Callgate has nothing like it").yes)
		}
	}
	return through
}

func mayStopResponse(d *directive) bool {
	var action string
	switch {
	case d.is("http-response"):
		action = strings.ToLower(d.word(1))
	case d.is("tcp-response", "content"):
		action = strings.ToLower(d.word(2))
	default:
		return false
	}
	return !passesOn.MatchString(action) && !allows(action)
}

func allows(action string) bool { return action == "allow" || action == "accept" }

// step is a rule of a list in which the first that matches decides.
type step struct {
	split
	passes bool
}

// decide returns the callers that the steps pass, or that none matches and rest has.
func (e *evaluation) decide(steps []step, rest callers) callers {
	for _, s := range slices.Backward(steps) {
		if s.passes {
			rest = s.yes.or(rest)
		} else {
			rest = s.no.and(rest)
		}
		e.limit(rest)
	}
	return rest
}

// passRules applies one list of rules, whose action is the word at the given place.
func (e *evaluation) passRules(place int, keywords ...string) callers {
	var steps []step
	for _, d := range e.section.all(keywords...) {
		e.rule = d
		switch action := strings.ToLower(d.word(place)); {
		case allows(action), refuses.MatchString(action):
			steps, d.carried = append(steps, step{e.condition(), allows(action)}), true
		case answers.MatchString(action):
			steps = append(steps, step{e.condition(), false})
		case passesOn.MatchString(action):
			e.rewritten[rewrites(action, d.word(place+1))] = d
			delete(e.rewritten, "")
		default:
			steps = append(steps, step{e.condition().and(e.unknown("it may refuse a request")), false})
		}
	}
	return e.decide(steps, everyone())
}

// rewrites names what an action changes, if a criterion could read it.
func rewrites(action, argument string) string {
	switch {
	case changesPath.MatchString(action):
		return "path"
	case action == "set-src", strings.HasPrefix(action, "expect-"):
		return "src"
	case action == "set-method":
		return "method"
	case strings.HasSuffix(action, "-header"), action == "replace-value":
		return http.CanonicalHeaderKey(argument)
	}
	return ""
}

// passSwitch applies the frontend's choice of a backend.
func (e *evaluation) passSwitch() callers {
	var steps []step
	for _, d := range e.section.own("use_backend") {
		e.rule = d
		s := step{e.condition(), d.word(1) == e.backend.name}
		if isDynamic(d) { // which may lead to any backend
			s.split = s.and(e.unknown("it chooses the backend as the request arrives"))
			steps = append(steps, step{s.split, true})
		}
		steps, d.carried = append(steps, s), s.passes
	}
	fallback := e.section.last("default_backend")
	isDefault := fallback == nil && e.section == e.backend
	if fallback != nil && fallback.word(1) == e.backend.name {
		isDefault, fallback.carried = true, true
	}
	return e.decide(steps, everyoneIf(isDefault))
}

func isDynamic(route *directive) bool { return strings.Contains(route.word(1), "%") }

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
