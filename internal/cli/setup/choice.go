package setup

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/printable"
)

var (
	pathOfCalls = regexp.MustCompile(`(?i)(^|[/_-])(wss?|exotel)($|[/_-])|socket|stream`)
	nameForBots = regexp.MustCompile(`(?i)bot|voice|call|fleet|agent|socket|stream|(^|[_.-])wss?($|[\d_.-])`)
	nameForWeb  = regexp.MustCompile(`(?i)(^|[_.-])(web|www|(web)?site|static|assets|api|app|admin|ui|dashboard|grafana|docs|blog|frontend|http)` +
		`(servers?|s)?($|[\d_.-])`)
)

// leg is the way of calls through HAProxy: in at a bind, and out to the servers of some backends.
type leg struct {
	bind     bind
	backends []*section
}

func (l leg) hasPools() bool { return len(l.backends) > 1 }

func (l leg) backendNamed(name string) *section {
	if i := slices.IndexFunc(l.backends, func(s *section) bool { return s.name == name }); i >= 0 {
		return l.backends[i]
	}
	return nil
}

// pair is a bind, and one backend that it leads to.
type pair struct {
	bind    bind
	backend *section
	signs   int // that it carries calls
}

// The signs that a pair carries calls. Each outweighs all those before it.
const (
	signTunnel = 1 << iota
	signProbe
	signPath
	signUpgrade
)

// chooseLeg returns the leg that calls take. It does not guess among equal frontends.
func (im importer) chooseLeg() (leg, error) {
	all := im.pairs()
	if len(all) == 0 {
		return leg{}, errors.New("no frontend has a bind line with a TCP address and leads to a backend with server lines; " +
			"to start afresh, use callgate init DOMAIN")
	}
	named := slices.DeleteFunc(slices.Clone(all), func(p pair) bool {
		return !p.bind.section.isNamedBy(im.Frontend) || !p.backend.isNamedBy(im.Backend)
	})
	isUnknown := func(name string) bool {
		return !slices.ContainsFunc(named, func(p pair) bool { return p.backend.isNamedBy(name) })
	}
	if slices.ContainsFunc(strings.Split(im.Backend, ","), isUnknown) {
		return leg{}, fmt.Errorf("no frontend leads to a backend as --frontend and --backend say; the choices are: %s", listPairs(all))
	}
	best := prefer(named, func(p pair) bool { return !p.bind.onlyRedirects() })
	most := slices.MaxFunc(best, func(a, b pair) int { return a.signs - b.signs }).signs
	best = prefer(best, func(p pair) bool { return p.signs == most })
	usual := prefer(prefer(best, func(p pair) bool { return p.bind.tls() }), func(p pair) bool { return p.bind.port == "443" })
	if isSubset(backendsOf(best), backendsOf(usual)) {
		best = usual
	}
	isElsewhere := func(p pair) bool { return p.bind != best[0].bind }
	if slices.ContainsFunc(best, isElsewhere) {
		return leg{}, fmt.Errorf("it is not clear which frontend and backend carry the calls; give one of: %s", listPairs(best))
	}
	named = slices.DeleteFunc(named, isElsewhere)
	if im.Backend != "" || len(named) == 1 {
		return leg{best[0].bind, backendsOf(named)}, nil
	}
	return im.withoutWebSites(named)
}

// withoutWebSites returns the leg to those of a frontend's backends that may take calls. In
// doubt a backend is kept: a needless pool costs only probes, and a missing one costs calls.
func (im importer) withoutWebSites(pairs []pair) (leg, error) {
	l, trial := leg{pairs[0].bind, backendsOf(pairs)}, im
	// What the trial warns of or marks as carried may be of backends that are left out.
	trial.Plan = new(Plan)
	defer func() {
		for _, s := range im.sections {
			for _, d := range s.directives {
				d.carried = false
			}
		}
	}()
	patterns, hosts, err := trial.survey(l)
	if err != nil {
		return leg{}, err
	}
	reached := func(paths ...string) map[*section]bool {
		backends := map[*section]bool{}
		for _, host := range hosts {
			for _, path := range paths {
				_, choices := trial.newEvaluation(l, host, path).passSwitch()
				for _, c := range choices {
					backends[c.backend] = true
				}
			}
		}
		return backends
	}
	paths := []string{"/" + anyRest}
	for _, p := range patterns {
		paths = append(paths, p.text, p.route()+"/"+anyRest)
	}
	onAnyPath, onUsualPath := reached(paths...), reached("/ws/"+anyRest)

	pairs = prefer(pairs, func(p pair) bool { return onAnyPath[p.backend] })
	pairs = prefer(pairs, func(p pair) bool {
		getsOnlyTheRest := l.bind.section.defaultsTo(p.backend) && !onUsualPath[p.backend]
		isWebSite := nameForWeb.MatchString(p.backend.name) || getsOnlyTheRest
		return p.signs > 0 || nameForBots.MatchString(p.backend.name) || !isWebSite
	})
	kept := backendsOf(pairs)
	for _, backend := range l.backends {
		if onAnyPath[backend] && !slices.Contains(kept, backend) {
			im.warn("backend %s looks like a web site and is left out; if it takes calls, name it and the others in --backend, with commas",
				printable.String(backend.name))
		}
	}
	return leg{l.bind, kept}, nil
}

func backendsOf(pairs []pair) (backends []*section) {
	for _, p := range pairs {
		backends = append(backends, p.backend)
	}
	return backends
}

// isNamedBy reports whether a flag's list of names allows the section. An empty one allows any.
func (s *section) isNamedBy(flag string) bool {
	return flag == "" || slices.Contains(strings.Split(flag, ","), s.name)
}

// defaultsTo reports whether backend gets what no use_backend line takes.
func (s *section) defaultsTo(backend *section) bool {
	if fallback := s.last("default_backend"); fallback != nil {
		return fallback.word(1) == backend.name
	}
	return s == backend
}

// prefer returns the wanted items, or all if none is.
func prefer[T any](items []T, wanted func(T) bool) []T {
	if !slices.ContainsFunc(items, wanted) {
		return items
	}
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !wanted(item) })
}

func listPairs(pairs []pair) string {
	var choices []string
	for _, p := range pairs {
		choices = append(choices, printable.String("--frontend "+p.bind.section.name+" --backend "+p.backend.name))
	}
	return firstOf(choices)
}

func (im importer) pairs() (pairs []pair) {
	for _, front := range im.sections {
		binds := slices.DeleteFunc(front.binds(), bind.forStats)
		if len(binds) == 0 {
			continue
		}
		b := prefer(prefer(binds, bind.tls), func(b bind) bool { return b.port == "443" })[0]
		for _, backend := range im.sections {
			if signs, leads := front.signsTowards(backend); leads && backend.hasServers() {
				pairs = append(pairs, pair{b, backend, signs})
			}
		}
	}
	return pairs
}

// signsTowards reports whether the frontend sends anything but challenges to a backend.
func (s *section) signsTowards(backend *section) (signs int, leads bool) {
	isDefault := s.defaultsTo(backend)
	leads = isDefault
	for _, route := range s.own("use_backend") {
		taken, passed := s.signsIn(route)
		mayLead := route.word(1) == backend.name || isDynamic(route)
		if mayLead && !s.isForChallenges(route) {
			signs, leads = signs|taken, true
		} else if isDefault {
			signs |= passed
		}
	}
	if mentions(append(backend.all("option", "httpchk"), backend.all("http-check")...), fleetCheckPath) {
		signs |= signProbe
	}
	if len(backend.own("timeout", "tunnel")) > 0 {
		signs |= signTunnel
	}
	return signs, leads
}

// signsIn returns the signs that calls take a route, and that they pass it by.
func (s *section) signsIn(route *directive) (taken, passed int) {
	alternatives, unless := parseCondition(route)
	for _, t := range slices.Concat(alternatives...) {
		signs := 0
		for _, words := range s.expressions(t) {
			if c := parseCriterion(words); c.holdsForEveryCall() {
				signs |= signUpgrade
			} else if strings.HasPrefix(strings.ToLower(words[0]), "path") || c.isPath() {
				if pathOfCalls.MatchString(t.name) || slices.ContainsFunc(words[1:], pathOfCalls.MatchString) {
					signs |= signPath
				}
			}
		}
		if t.negated == unless {
			taken |= signs
		} else {
			passed |= signs
		}
	}
	return taken, passed
}

// expressions returns what a term stands for, none of them empty.
func (s *section) expressions(t term) [][]string {
	all := [][]string{t.words}
	for _, acl := range s.acls(t.name) {
		all = append(all, acl.words[2:])
	}
	return slices.DeleteFunc(all, func(words []string) bool { return len(words) == 0 })
}

// isForChallenges reports whether a route is the one to certbot.
func (s *section) isForChallenges(route *directive) bool {
	alternatives, unless := parseCondition(route)
	return !unless && slices.ContainsFunc(slices.Concat(alternatives...), func(t term) bool {
		return !t.negated && strings.Contains(fmt.Sprint(s.expressions(t)), challengePath)
	})
}
