// Package access decides who may call. [Rules] are the lines of the carriers file,
// and a [Gate] applies them to requests and counts each carrier's calls.
//
// No error, reason or log line of this package holds a secret, whether the file's
// or a caller's.
package access

import (
	"fmt"
	"slices"
	"strings"
)

// maxReasons is how many lines a refusal's reason speaks of.
const maxReasons = 3

// Rules is a list of carriers. It never changes once it has been read.
type Rules struct {
	lines      []line
	networks   networkIndex // of the lines that list addresses
	anyAddress []int        // the other lines

	// explained are the lines worth a look after a refusal. Those that only list
	// addresses all fail alike, so a few stand for the rest.
	explained []int

	hasBasic    bool
	hasClientCA bool
}

// line is one way for a carrier to be admitted.
type line struct {
	name       string
	byAddress  bool
	namesPools bool
	conditions []condition // all but from, which the index answers
	caps       caps

	place  string   // such as "FILE, line 3"
	doubts []string // about its secrets
}

// caps are a carrier's limits. Zero is none.
type caps struct{ calls, perAddress int }

// Names returns each carrier's name once, in the order of the lines.
func (r *Rules) Names() []string {
	var names []string
	seen := map[string]bool{}
	for _, l := range r.lines {
		if !seen[l.name] {
			seen[l.name] = true
			names = append(names, l.name)
		}
	}
	return names
}

// match returns the first line that the request meets, or nil.
func (r *Rules) match(req *request) *line {
	candidates := append(r.networks.lookup(req.caller), r.anyAddress...)
	slices.Sort(candidates)
	for _, i := range candidates {
		if l := &r.lines[i]; l.firstUnmet(req) == nil {
			return l
		}
	}
	return nil
}

func (l *line) firstUnmet(req *request) condition {
	for _, c := range l.conditions {
		if c.check(req) < inScope {
			return c
		}
	}
	return nil
}

// explain says why the lines that came nearest were not met. It also reports whether
// the caller showed some sign of being a carrier, such as a wrong credential.
func (r *Rules) explain(req *request) (reason string, near bool) {
	listed := r.networks.lookup(req.caller)
	var nearest []int
	best, ties := 0, 0
	for _, i := range r.explained {
		score := 0
		if slices.Contains(listed, i) {
			score = weightOfAddress
		}
		for _, c := range r.lines[i].conditions {
			score += c.check(req).weight()
		}
		if score > best {
			best, ties, nearest = score, 0, nearest[:0]
		}
		if score == best {
			ties++
			if len(nearest) < maxReasons {
				nearest = append(nearest, i)
			}
		}
	}

	if best == 0 {
		ties = len(r.lines)
	}

	var reasons []string
	for _, i := range nearest {
		l := &r.lines[i]
		if l.byAddress && !slices.Contains(listed, i) {
			reasons = append(reasons, fmt.Sprintf("%s: the address %s is not listed", l.name, req.caller))
		} else if unmet := l.firstUnmet(req); unmet != nil {
			reasons = append(reasons, l.name+": "+unmet.explain(req))
		}
	}
	reason = strings.Join(slices.Compact(reasons), "; ")
	if ties > len(nearest) {
		reason += fmt.Sprintf("; and %d more", ties-len(nearest))
	}
	return reason, best > inScope.weight()
}
