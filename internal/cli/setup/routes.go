package setup

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"callgate/internal/config"
	"callgate/internal/printable"
)

const (
	healthPath = "/haproxy-health"
	// anyRest ends a path that stands for all that start alike: no rule can name it.
	anyRest = "\x00"
	// These bound the work, since the rules are followed for each pair of a host and a path.
	maxPaths = 200
	maxPairs = 2000
)

// route is a path with all below it, and who may call there. The root's path is empty.
type route struct {
	path    string
	callers callers
	doubts  []doubt // paths below it that HAProxy guards more closely
}

// routeFinder turns HAProxy's rules for one host into routes.
type routeFinder struct {
	importer
	leg      leg
	host     string
	access   int // the place of its routes in [layout.access]
	patterns []pathPattern
	known    map[string]outcome
}

// layOut finds the paths that lead to the leg's backends, who may use each, and where it leads.
func (im importer) layOut(l leg) (*layout, error) {
	patterns, hosts, err := im.survey(l)
	if err != nil {
		return nil, err
	}
	var (
		lay     layout
		finders []routeFinder
		paths   []string
	)
	for _, host := range hosts {
		f := routeFinder{importer: im, leg: l, host: host, patterns: patterns, known: map[string]outcome{}}
		found, err := f.find()
		if err != nil {
			return nil, err
		}
		routes := f.withoutDoubts(found)
		f.access = slices.IndexFunc(lay.access, func(other []route) bool { return sameRoutes(routes, other) })
		if f.access < 0 {
			f.access, lay.access = len(lay.access), append(lay.access, routes)
		}
		finders = append(finders, f)
		for _, r := range routes {
			if path := cmp.Or(r.path, "/"); !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
		}
	}
	if len(paths) == 0 {
		return nil, cmp.Or(im.stopAtGaps(l), fmt.Errorf("line %d: the rules let no WebSocket request through frontend %s to backend %s: "+
			"choose another with --frontend or --backend", l.bind.line, printable.String(l.bind.section.name), printable.String(l.backends[0].name)))
	}
	im.set("ROUTES", strings.Join(paths, ","))
	if !l.hasPools() {
		lay.main = l.backends[0]
		return &lay, nil
	}
	return &lay, lay.addMatches(finders)
}

func (f routeFinder) find() ([]route, error) {
	root, err := f.route(pathPattern{text: "/", prefix: true})
	if err != nil {
		return nil, err
	}
	routes, candidates := []route{root}, f.patterns
	if root.callers != nil && root.doubts != nil {
		// No list of routes can say "all but these".
		f.warnOnce("line %d: Callgate cannot take every path but some, so CALLGATE_ROUTES has only /ws, /exotel and the paths that "+
			"the rules name; add any other that your bots use", root.doubts[0].rule.line)
		routes, candidates = nil, append([]pathPattern{{text: "/ws/", prefix: true}, {text: "/exotel/", prefix: true}}, candidates...)
	}
	for _, p := range candidates {
		if strings.Trim(p.text, "/") == "" { // the root, or the one path of it that no route can single out
			continue
		}
		r, err := f.route(p)
		if err != nil {
			return nil, err
		}
		routes = append(routes, r)
	}
	return slices.DeleteFunc(routes, func(r route) bool { return r.callers == nil }), nil
}

// route returns the route that a pattern suggests.
func (f routeFinder) route(p pathPattern) (r route, err error) {
	r.path = p.route()
	below, sample := r.path+"/"+anyRest, p.text
	if p.prefix {
		sample = below
	}
	if r.callers, err = f.callers(sample); err != nil || r.callers == nil {
		return r, err
	}
	if p.anyCase {
		f.warnOnce("line %d: the path %s must now have the letter case that is written", p.rule.line, printable.Excerpt(p.text))
	}
	guarded := func(path string, rule *directive, orUnused bool) {
		others, failure := f.callers(path)
		err = cmp.Or(err, failure)
		unused := others == nil && orUnused
		if unused && path == below {
			f.warnOfRest(p)
		} else if !unused && !r.callers.within(others) {
			r.doubts = append(r.doubts, doubt{rule: rule, why: "it treats a part of the route " + printable.Excerpt(cmp.Or(r.path, "/")) + " differently"})
		}
	}
	for _, inner := range f.patterns {
		start := inner.text[:min(len(inner.text), len(r.path))]
		rest := inner.text[len(start):]
		endsSegment := rest == "" || rest[0] == '/'
		if equal(start, r.path, inner.anyCase) && endsSegment {
			guarded(r.path+rest, inner.rule, false)
			if inner.prefix {
				guarded(r.path+cmp.Or(rest, "/")+anyRest, inner.rule, false)
			}
		}
	}
	// A route also has its path with and without a rest, which the pattern may not.
	if p.rule != nil {
		guarded(r.path, p.rule, true)
		guarded(below, p.rule, true)
	}
	return r, err
}

func (f routeFinder) warnOfRest(p pathPattern) {
	f.warnOnce("line %d: %s was one path, and as a route it has all paths below it too", p.rule.line, printable.Excerpt(p.text))
}

func (f routeFinder) callers(path string) (callers, error) {
	o, err := f.at(path)
	return o.callers, err
}

func (f routeFinder) at(path string) (o outcome, err error) {
	o, known := f.known[path]
	if !known {
		o, err = f.follow(f.leg, f.host, path)
		f.known[path] = o
	}
	return o, err
}

// withoutDoubts notes a gap at each access rule that cannot be carried over, and drops
// it. It also leaves out each route that an earlier one makes needless.
func (f routeFinder) withoutDoubts(found []route) (routes []route) {
	for _, r := range found {
		sure, more := r.callers.withoutDoubts()
		for _, d := range slices.Concat(r.doubts, more) {
			f.addGap(gap{line: d.rule, why: d.why, admits: true})
		}
		isNeedless := slices.ContainsFunc(routes, func(outer route) bool { return isBelow(r.path, outer.path) && sure.within(outer.callers) })
		if !isNeedless && f.canBeRoute(r.path) {
			routes = append(routes, route{path: r.path, callers: sure})
		}
	}
	return routes
}

// canBeRoute notes a gap at a rule whose path a route would not match as HAProxy does.
// It reports whether the path can be written as a route at all.
func (f routeFinder) canBeRoute(path string) bool {
	_, err := config.ParseRoutes(cmp.Or(path, "/"))
	isValid := err == nil && !strings.Contains(path, ",")
	for _, p := range f.patterns {
		switch endsInSegment := p.prefix && strings.TrimRight(p.text, "-_.=:") != p.text; {
		case p.route() != path:
		case !isValid:
			f.cannotConvert(p.rule, "a route is a plain path, with no escape, comma or dot segment")
		case endsInSegment:
			f.cannotConvert(p.rule, "a route is whole segments of a path: end it at a slash")
		}
	}
	return isValid
}
