package setup

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/access"
)

var (
	refuses = regexp.MustCompile(`^(deny|reject|tarpit|silent-drop|auth|close|block)$`)
	// answers matches the other actions after which a request reaches no server.
	answers = regexp.MustCompile(`^(return|redirect|use-service)$`)
	// passesOn matches the actions that may change a request, but never stop it.
	passesOn    = regexp.MustCompile(`^((set|add|del|replace|expect|cache)-|normalize-uri$)`)
	changesPath = regexp.MustCompile(`^((set|replace)-(path|pathq|uri)|normalize-uri)$`)
	// opaque matches the other directives that can keep a caller out.
	opaque = regexp.MustCompile(`(?i)^(rate-limit |filter (spoe|lua\.)|(req|rsp)i?(deny|tarpit|allow|pass) |` +
		`http-(after-)?response set-status |http-request del-header upgrade( |$))`)
)

// evaluation follows a WebSocket request for one host and path through HAProxy's rules.
type evaluation struct {
	importer
	leg
	host string // known only if the leg has pools; empty for one that no rule names
	path string

	section   *section
	rule      *directive
	rewritten map[string]*directive // by subject
	changes   []change
	patterns  []pathPattern // that the rules have tested
	hosts     []string      // likewise
	err       error
}

// change is a rule that alters the requests of some callers.
type change struct {
	rule *directive
	of   callers
}

// pathPattern is a path, or the start of one, that a rule tests.
type pathPattern struct {
	text            string
	prefix, anyCase bool
	rule            *directive
}

func (p pathPattern) route() string { return strings.TrimRight(p.text, "/") }

// outcome is the callers whose request reaches one of a leg's backends, and which.
type outcome struct {
	callers callers
	backend *section
}

func (im importer) newEvaluation(l leg, host, path string) *evaluation {
	return &evaluation{importer: im, leg: l, host: host, path: path, section: l.bind.section, rewritten: map[string]*directive{}}
}

// survey returns the paths and hosts that the rules on a leg name. Each has its own outcome.
func (im importer) survey(l leg) (patterns []pathPattern, hosts []string, err error) {
	e := im.newEvaluation(l, "", "/"+anyRest)
	e.passFrontend()
	e.passSwitch()
	for _, e.section = range l.backends {
		e.passSection()
	}
	// Callgate answers these two itself.
	patterns = slices.DeleteFunc(e.patterns, func(p pathPattern) bool {
		return !strings.HasPrefix(p.text, "/") || p.text == healthPath || strings.HasPrefix(p.text, challengePath)
	})
	// The general come first: any host, then patterns.
	slices.SortStableFunc(e.hosts, func(a, b string) int { return strings.Count(b, "*") - strings.Count(a, "*") })
	hosts = append([]string{""}, e.hosts...)
	if len(patterns) > maxPaths || (len(patterns)+1)*len(hosts) > maxPairs {
		e.fail(fmt.Errorf("the rules test more than the limit of %d paths, or %d pairs of a host and a path: remove those that are not for calls", maxPaths, maxPairs))
	}
	return patterns, hosts, e.err
}

// follow returns what becomes of a request, and notes the rules on its way that Callgate lacks.
func (im importer) follow(l leg, host, path string) (outcome, error) {
	e := im.newEvaluation(l, host, path)
	through := e.passFrontend()
	for _, c := range e.changes {
		// We follow the path as it was written, and the new one may lead to the bots.
		if changesPath.MatchString(strings.ToLower(c.rule.word(1))) {
			im.cannotConvert(c.rule, adviceFor(c.rule.text()))
		}
	}
	switched, choices := e.passSwitch()
	through = through.and(switched)
	if through == nil {
		return outcome{}, e.err
	}
	backend := l.backends[0] // for a rule that names its backend as the request arrives
	if len(choices) > 0 {
		backend = choices[len(choices)-1].backend
	}
	for _, c := range choices {
		if c.backend != backend {
			im.cannotConvert(c.rule, "a pool is chosen by the path and the whole host name alone")
		}
	}
	if backend != e.section {
		e.section = backend
		through = through.and(e.passSection())
	}
	if e.limit(through); through == nil {
		return outcome{}, e.err
	}
	for _, c := range e.changes {
		if c.of.and(through) != nil {
			im.cannotConvert(c.rule, adviceFor(c.rule.text()))
		}
	}
	return outcome{through, backend}, e.err
}

func (e *evaluation) passFrontend() callers {
	through := e.passBind()
	if e.bind.index("accept-proxy") > 0 { // these rules see the balancer's address
		e.rewritten["src"] = e.bind.directive
	}
	through = through.and(e.passRules(2, "tcp-request", "connection"))
	if e.rewritten["src"] == e.bind.directive {
		delete(e.rewritten, "src")
	}
	return through.and(e.passRules(2, "tcp-request", "session")).and(e.passSection())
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
	return !harmlessAction.MatchString(action) && !passesOn.MatchString(action) && !allows(action)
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
		case harmlessAction.MatchString(action):
		case passesOn.MatchString(action):
			e.noteChange(rewrites(action, d.word(place+1)))
		default:
			steps = append(steps, step{e.condition().and(e.unknown("it may refuse a request")), false})
		}
	}
	return e.decide(steps, everyone())
}

// noteChange notes that the current rule alters subject in the requests that meet its condition.
func (e *evaluation) noteChange(subject string) {
	isFollowedElsewhere := opaque.MatchString(e.rule.text()) || e.speaksForBalancer(e.rule)
	changed := e.condition().yes
	if changed != nil && subject != "" {
		e.rewritten[subject] = e.rule
	}
	if changed != nil && !e.isBuiltIn(e.rule) && !isFollowedElsewhere {
		e.changes = append(e.changes, change{e.rule, changed})
	}
}

// rewrites names what an action changes, if a criterion could read it. The path is left
// out: without the rule, a fleet is sent the very path that the later rules have tested.
func rewrites(action, argument string) string {
	switch {
	case action == "set-src", strings.HasPrefix(action, "expect-"):
		return "src"
	case action == "set-method":
		return "method"
	case strings.HasSuffix(action, "-header"), action == "replace-value":
		return http.CanonicalHeaderKey(argument)
	}
	return ""
}

// choice is a line that sends requests to one of the leg's backends.
type choice struct {
	rule    *directive
	backend *section
}

// passSwitch applies the frontend's choice of a backend. There are several choices if
// that depends on the caller.
func (e *evaluation) passSwitch() (through callers, choices []choice) {
	var (
		steps     []step
		isDecided bool
	)
	for _, d := range e.section.own("use_backend") {
		e.rule = d
		backend := e.backendNamed(d.word(1))
		s := step{e.condition(), backend != nil}
		if isDynamic(d) { // which may lead to any backend
			s.split = s.and(e.unknown("it chooses the backend as the request arrives"))
			steps = append(steps, step{s.split, true})
		}
		if s.passes && s.yes != nil && !isDecided {
			choices = append(choices, choice{d, backend})
		}
		steps, d.carried, isDecided = append(steps, s), s.passes, isDecided || s.no == nil
	}
	i := slices.IndexFunc(e.backends, e.section.defaultsTo)
	fallback := e.section.last("default_backend")
	if fallback != nil {
		fallback.carried = i >= 0
	}
	if i >= 0 && !isDecided {
		choices = append(choices, choice{fallback, e.backends[i]})
	}
	return e.decide(steps, everyoneIf(i >= 0)), choices
}

func isDynamic(route *directive) bool { return strings.Contains(route.word(1), "%") }
