package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"callgate/internal/access"
	"callgate/internal/printable"
	"callgate/internal/textfile"
)

var (
	// fetchForm splits a criterion such as req.hdr_beg(Host) into hdr, beg and Host.
	fetchForm = regexp.MustCompile(`(?i)^(?:req\.)?(src|path|url|f?hdr|http_auth|method|ssl_fc|ssl_c_used|ssl_c_verify)` +
		`(?:_(beg|sub|cnt|val))?(?:\(([^(),]*)\))?$`)
	// trueOfEveryCall matches, in lower case, what any WebSocket request meets.
	trueOfEveryCall = regexp.MustCompile(`^(f?hdr\(upgrade\) (str|beg|sub) websocket|f?hdr\(connection\) (str|beg|sub) upgrade|` +
		`f?hdr\((upgrade|connection|sec-websocket-(key|version))\) (found |cnt (eq )?1|cnt gt 0)|` +
		`f?hdr\(sec-websocket-version\) (str 13|val (eq )?13))$`)
)

// split is a condition's callers: those that meet it, and those that do not.
type split struct{ yes, no callers }

func constant(holds bool) split { return split{everyoneIf(holds), everyoneIf(!holds)} }

func (s split) not() split        { return split{s.no, s.yes} }
func (s split) or(t split) split  { return split{s.yes.or(t.yes), s.no.and(t.no)} }
func (s split) and(t split) split { return split{s.yes.and(t.yes), s.no.or(t.no)} }

// criterion is one ACL expression, such as hdr(Host) -i a.example b.example.
type criterion struct {
	fetch, argument string // fetch is empty if it is not one that we know
	method          string // of matching: str, beg and so on
	anyCase         bool
	readsHost       bool // from the header or from TLS
	patterns        []string
	files           []string
}

func parseCriterion(words []string) (c criterion) {
	if len(words) == 0 {
		return c
	}
	if match := hostFetch.FindStringSubmatch(words[0]); match != nil {
		c.readsHost, c.method = true, strings.ToLower(match[1]+match[2])
	}
	if match := fetchForm.FindStringSubmatch(words[0]); match != nil {
		c.fetch, c.method, c.argument = strings.ToLower(match[1]), strings.ToLower(match[2]), match[3]
	}
	for words = words[1:]; len(words) > 0 && strings.HasPrefix(words[0], "-"); words = words[1:] {
		flag := strings.ToLower(words[0])
		if flag == "--" {
			words = words[1:]
			break
		}
		switch {
		case flag == "-i":
			c.anyCase = true
		case flag == "-n":
		case flag == "-f" && len(words) > 1:
			words, c.files = words[1:], append(c.files, words[1])
		case flag == "-m" && len(words) > 1 && c.method == "":
			words, c.method = words[1:], strings.ToLower(words[1])
		default:
			return criterion{}
		}
	}
	c.patterns = slices.Clone(words)
	if c.method == "" || c.method == "ip" {
		c.method = "str"
	}
	return c
}

func (c criterion) holdsForEveryCall() bool {
	describe := func(patterns string) bool {
		return trueOfEveryCall.MatchString(strings.ToLower(c.fetch + "(" + c.argument + ") " + c.method + " " + patterns))
	}
	oneOfThemHolds := c.method == "str" && slices.ContainsFunc(c.patterns, describe)
	return oneOfThemHolds || describe(strings.Join(c.patterns, " "))
}

func (c criterion) isPath() bool {
	plain := !slices.ContainsFunc(c.patterns, func(p string) bool { return strings.Contains(p, "?") })
	return plain && slices.Contains([]string{"path str", "path beg", "url beg"}, c.fetch+" "+c.method)
}

// subject names what the criterion reads, as [rewrites] names what an action changes.
func (c criterion) subject() string {
	if c.readsHost {
		return "Host"
	}
	switch c.fetch {
	case "hdr", "fhdr":
		return http.CanonicalHeaderKey(c.argument)
	case "http_auth":
		return "Authorization"
	}
	return c.fetch
}

// readPatterns returns the lines of a file after -f. HAProxy looks for it in its
// working directory, which we cannot know, so beside the configuration will do too.
func (im importer) readPatterns(path string) ([]string, error) {
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(path) {
		text, err = textfile.Read(filepath.Join(im.dir, path))
	}
	var patterns []string
	for line := range strings.Lines(text) {
		if pattern := strings.TrimLeft(strings.TrimRight(line, "\r\n"), " \t"); pattern != "" && line[0] != '#' {
			patterns = append(patterns, pattern)
		}
	}
	return patterns, err
}

// test returns who meets the expression that stands on line at, for the current rule.
func (e *evaluation) test(words []string, at *directive) split {
	c := parseCriterion(words)
	for _, file := range c.files {
		patterns, err := e.readPatterns(file)
		if err != nil {
			e.fail(fmt.Errorf("line %d: %w", at.line, err))
		}
		c.patterns = append(c.patterns, patterns...)
	}
	name, _, _ := strings.Cut(strings.Join(words[:min(len(words), 1)], ""), "(")
	what := fmt.Sprintf("%s on line %d", printable.Excerpt(name), at.line)
	if by := e.rewritten[c.subject()]; by != nil {
		return e.unknown(fmt.Sprintf("%s reads what line %d has changed", what, by.line))
	}
	s, known := e.testKnown(c)
	if !known {
		return e.unknown("a carriers file has nothing like " + what)
	}
	return s
}

func (e *evaluation) testKnown(c criterion) (s split, known bool) {
	bare := len(c.patterns) == 0
	switch {
	case c.holdsForEveryCall():
		return constant(true), true
	case c.isPath():
		return constant(e.pathMatches(c)), true
	case c.readsHost && e.hasPools():
		return e.testHost(c)
	case c.method != "str":
	case c.fetch == "src":
		return testSource(c.patterns)
	case c.fetch == "hdr", c.fetch == "fhdr":
		return e.testHeader(c)
	case c.fetch == "http_auth" && bare:
		return e.testUsers(c.argument), true
	case c.fetch == "method":
		return constant(slices.ContainsFunc(c.patterns, func(m string) bool { return equal(m, "GET", c.anyCase) })), true
	case c.fetch == "ssl_fc" && bare:
		return constant(e.bind.tls()), true
	case c.fetch == "ssl_c_used" && bare && e.clientCA() != "":
		return e.credential(e.clientCA()), true
	case c.fetch == "ssl_c_verify" && slices.Equal(c.patterns, []string{"0"}):
		return constant(true), e.bind.index("ca-ignore-err")+e.bind.index("crt-ignore-err") == 0
	}
	return split{}, false
}

func (e *evaluation) unknown(why string) split {
	either := doubted(doubt{rule: e.rule, why: why})
	return split{either, either}
}

func (e *evaluation) credential(condition string) split {
	const why = "a carriers file can ask for a header or a credential, but not for its absence"
	return split{needing(condition), doubted(doubt{e.rule, why, condition})}
}

func (e *evaluation) pathMatches(c criterion) (matches bool) {
	for _, pattern := range c.patterns {
		if p := (pathPattern{pattern, c.method == "beg", c.anyCase, e.rule}); !slices.Contains(e.patterns, p) {
			e.patterns = append(e.patterns, p)
		}
		path := e.path
		if c.method == "beg" {
			path = path[:min(len(path), len(pattern))]
		}
		matches = matches || equal(path, pattern, c.anyCase)
	}
	return matches
}

func equal(a, b string, anyCase bool) bool {
	if anyCase {
		return strings.EqualFold(a, b)
	}
	return a == b
}

func testSource(patterns []string) (s split, known bool) {
	networks := make([]netip.Prefix, len(patterns))
	for i, pattern := range patterns {
		address, mask, masked := strings.Cut(strings.TrimSpace(pattern), "/")
		addr, err := netip.ParseAddr(address)
		if dotted := net.ParseIP(mask).To4(); dotted != nil {
			if ones, bits := net.IPMask(dotted).Size(); bits > 0 {
				mask = fmt.Sprint(ones)
			}
		} else if !masked {
			mask = fmt.Sprint(addr.BitLen())
		}
		network, badMask := netip.ParsePrefix(address + "/" + mask)
		if err != nil || badMask != nil { // such as a host name, which HAProxy looks up
			return split{}, false
		}
		networks[i] = network.Masked()
	}
	s.yes, s.no = fromNetworks(networks)
	return s, true
}

func (e *evaluation) testHeader(c criterion) (s split, known bool) {
	s = constant(false)
	for _, value := range c.patterns {
		// hdr splits a header at its commas, so such a pattern never matches.
		neverMatches := c.fetch == "hdr" && strings.Contains(value, ",")
		if neverMatches || !isPlainSecret(value) {
			return split{}, false
		}
		s = s.or(e.credential(access.Condition("header", c.subject()+":"+access.Literal(value))))
	}
	if c.anyCase {
		e.warnOnce("line %d: the header %s must now have the letter case that is written", e.rule.line, printable.String(c.argument))
	}
	return s, httpguts.ValidHeaderFieldName(c.argument) && len(c.patterns) <= maxGroups
}

func (e *evaluation) testUsers(list string) split {
	i := slices.IndexFunc(e.sections, func(s *section) bool { return s.kind == "userlist" && s.name == list })
	if i < 0 {
		return e.unknown("there is no userlist " + printable.Excerpt(list))
	}
	users := e.sections[i].own("user")
	if len(users) > maxGroups {
		return e.unknown(fmt.Sprintf("its userlist has more than the limit of %d users", maxGroups))
	}
	plain, hashed := constant(false), constant(false)
	seen := map[string]bool{}
	for _, user := range users {
		if seen[user.word(1)] { // HAProxy ignores it
			continue
		}
		seen[user.word(1)] = true
		at := 2 + slices.IndexFunc(user.words[min(2, len(user.words)):], func(w string) bool { return strings.EqualFold(w, "insecure-password") })
		if password := user.word(at + 1); at > 1 && isPlainSecret(password) && isPlainSecret(user.word(1)) && !strings.Contains(user.word(1), ":") {
			plain = plain.or(e.credential(access.Condition("basic", access.Literal(user.word(1))+":"+access.Literal(password))))
			user.carried = true
		} else if hashed.yes == nil {
			hashed = e.unknown(fmt.Sprintf("the password on line %d is not plain text", user.line))
		}
	}
	if e.DropAccessRules && plain.yes != nil { // losing some users is better than losing the rule
		return plain
	}
	return plain.or(hashed)
}

// isPlainSecret reports whether HAProxy and a carriers file surely read s alike.
func isPlainSecret(s string) bool {
	return s != "" && s == strings.TrimSpace(s) && !strings.Contains(s, `\`) && s == printable.String(s)
}
