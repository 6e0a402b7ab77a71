package setup

import (
	"cmp"
	"slices"
	"strings"
)

// match says where the calls for a host and a path go. An empty host or path is any.
type match struct {
	host, path string
	destination
}

// destination is a backend, with the routes and callers that hold on the way to it. Calls
// with the same destination can share a pool.
type destination struct {
	backend *section // nil if the calls are refused
	access  int      // an index into [layout.access]
}

// layout is what HAProxy's rules come to.
type layout struct {
	// access has one list of routes for each set of hosts that are guarded alike. The first
	// is for the hosts that no rule names.
	access [][]route
	main   *section // the backend that becomes the default pool, if any
	// matches are the calls that do not go there.
	matches []match
}

func (l *layout) uses(backend *section) bool {
	return backend == l.main || slices.ContainsFunc(l.matches, func(m match) bool { return m.backend == backend })
}

func isBelow(path, route string) bool { return strings.HasPrefix(path+"/", route+"/") }

func hasRoute(routes []route, path string) bool {
	return slices.ContainsFunc(routes, func(r route) bool { return isBelow(path, r.path) })
}

func sameRoutes(a, b []route) bool {
	return slices.EqualFunc(a, b, func(x, y route) bool { return x.path == y.path && x.callers.equals(y.callers) })
}

// meets returns where Callgate would send a call, given the matches so far.
func (l *layout) meets(host, path string) destination {
	// A match with a host comes first, then the longest route, then the very host before a pattern.
	rank := func(m match) []int { return []int{min(len(m.host), 1), len(m.path), -strings.Count(m.host, "*")} }
	best := match{destination: destination{backend: l.main}}
	for _, m := range l.matches {
		applies := (m.host == "" || covers(m.host, host)) && isBelow(path, m.path)
		if applies && slices.Compare(rank(m), rank(best)) >= 0 {
			best = m
		}
	}
	return best.destination
}

// addMatches adds what makes the calls of each finder's host go where HAProxy sends them.
// HAProxy takes the first rule that holds, and Callgate the closest match. So we go from
// general to particular, and add a match wherever the two would differ.
func (l *layout) addMatches(finders []routeFinder) error {
	routes := slices.Concat(l.access...)
	var paths []string
	for _, r := range routes {
		paths = append(paths, r.path)
	}
	for _, p := range finders[0].patterns {
		if hasRoute(routes, p.route()) {
			paths = append(paths, p.route())
		}
	}
	slices.SortFunc(paths, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	paths = slices.Compact(paths)

	for _, f := range finders {
		for _, path := range paths {
			backend, err := f.backendFor(path)
			if err != nil {
				return err
			}
			if f.host == "" && l.main == nil {
				l.main = backend
			}
			want, met := destination{backend, f.access}, l.meets(f.host, path)
			isRefusedAnyway := backend == nil && (met.access == want.access || !hasRoute(l.access[met.access], path))
			if want != met && !isRefusedAnyway && f.canBeRoute(path) {
				l.matches = append(l.matches, match{f.host, path, want})
			}
		}
	}
	return nil
}

// backendFor returns the backend that gets the calls of a route, or nil.
func (f routeFinder) backendFor(route string) (*section, error) {
	var exact, prefix *pathPattern
	for _, p := range f.patterns {
		if p.route() == route && p.prefix {
			prefix = &p
		} else if p.route() == route && route != "" {
			exact = &p
		}
	}
	below, err := f.at(route + "/" + anyRest)
	if exact == nil || err != nil {
		return below.backend, err
	}
	itself, err := f.at(exact.text)
	switch {
	case itself.backend == nil, below.backend == nil, itself.backend == below.backend:
	case prefix != nil:
		f.cannotConvert(exact.rule, "a pool takes a path together with all below it")
		return below.backend, err
	default:
		f.warnOfRest(*exact)
	}
	return cmp.Or(itself.backend, below.backend), err
}
