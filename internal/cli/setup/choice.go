package setup

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/printable"
)

var pathOfCalls = regexp.MustCompile(`(?i)(^|[/_-])(wss?|exotel)($|[/_-])|socket|stream`)

// leg is a way through HAProxy: in at a bind, and out to a backend's servers.
type leg struct {
	bind    bind
	backend *section
	signs   int // that it is the one for calls
}

// The signs that a leg carries calls. Each outweighs all those before it.
const (
	signTunnel = 1 << iota
	signProbe
	signPath
	signUpgrade
)

// chooseLeg returns the leg that calls take. It does not guess among equals.
func (im importer) chooseLeg() (leg, error) {
	all := im.legs()
	if len(all) == 0 {
		return leg{}, errors.New("no frontend has a bind line with a TCP address and leads to a backend with server lines; " +
			"to start afresh, use callgate init DOMAIN")
	}
	legs := slices.DeleteFunc(slices.Clone(all), func(l leg) bool {
		return !l.bind.section.isNamedBy(im.Frontend) || !l.backend.isNamedBy(im.Backend)
	})
	if len(legs) == 0 {
		return leg{}, fmt.Errorf("no frontend leads to a backend as --frontend and --backend say; the choices are: %s", listLegs(all))
	}
	legs = prefer(legs, func(l leg) bool { return !l.bind.onlyRedirects() })
	most := slices.MaxFunc(legs, func(a, b leg) int { return a.signs - b.signs }).signs
	legs = prefer(legs, func(l leg) bool { return l.signs == most })
	if !slices.ContainsFunc(legs, func(l leg) bool { return l.backend != legs[0].backend }) {
		legs = prefer(legs, func(l leg) bool { return l.bind.tls() })
		legs = prefer(legs, func(l leg) bool { return l.bind.port == "443" })
	}
	if len(legs) > 1 {
		return leg{}, fmt.Errorf("it is not clear which frontend and backend carry the calls; give one of: %s", listLegs(legs))
	}
	return legs[0], nil
}

// isNamedBy reports whether a flag's value allows the section. An empty one allows any.
func (s *section) isNamedBy(flag string) bool { return flag == "" || flag == s.name }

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

func listLegs(legs []leg) string {
	var choices []string
	for _, l := range legs[:min(len(legs), 20)] {
		choices = append(choices, printable.String("--frontend "+l.bind.section.name+" --backend "+l.backend.name))
	}
	return strings.Join(choices, "; ")
}

func (im importer) legs() []leg {
	var legs []leg
	for _, front := range im.sections {
		binds := slices.DeleteFunc(front.binds(), bind.forStats)
		if len(binds) == 0 {
			continue
		}
		b := prefer(prefer(binds, bind.tls), func(b bind) bool { return b.port == "443" })[0]
		for _, backend := range im.sections {
			if signs, leads := front.signsTowards(backend); leads && backend.hasServers() {
				legs = append(legs, leg{b, backend, signs})
			}
		}
	}
	return legs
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
