package setup

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"callgate/internal/printable"
)

const (
	healthPath = "/haproxy-health"
	// anyRest ends a path that stands for all that start alike: no rule can name it.
	anyRest = "\x00"
	// maxPaths bounds the work, since the rules are followed once for each.
	maxPaths = 200
)

// route is a path with all below it, and who may call there. The root's path is empty.
type route struct {
	path    string
	callers callers
	doubts  []doubt // paths below it that HAProxy guards more closely
}

// routeFinder turns HAProxy's rules into routes.
type routeFinder struct {
	importer
	leg      leg
	patterns []pathPattern
	known    map[string]callers
}

// routes carries over the paths that lead to the backend, and who may use each.
func (im importer) routes(l leg) error {
	_, patterns, err := im.follow(l, "/"+anyRest)
	if err != nil {
		return err
	}
	// Callgate answers these two itself.
	patterns = slices.DeleteFunc(patterns, func(p pathPattern) bool {
		return !strings.HasPrefix(p.text, "/") || p.text == healthPath || strings.HasPrefix(p.text, challengePath)
	})
	if len(patterns) > maxPaths {
		return fmt.Errorf("the rules test more than the limit of %d paths", maxPaths)
	}
	f := routeFinder{im, l, patterns, map[string]callers{}}
	routes, err := f.find()
	if err != nil {
		return err
	}
	if routes, err = im.stopAtDoubts(routes); err != nil {
		return err
	}
	if len(routes) == 0 {
		return fmt.Errorf("the rules let no WebSocket request through frontend %s to backend %s: choose another with --frontend or --backend",
			printable.String(l.bind.section.name), printable.String(l.backend.name))
	}
	var paths []string
	for _, r := range routes {
		paths = append(paths, cmp.Or(r.path, "/"))
	}
	im.set("ROUTES", strings.Join(paths, ","))
	im.writeCarriers(routes)
	return nil
}

func (f routeFinder) find() ([]route, error) {
	root, err := f.route(pathPattern{text: "/", prefix: true})
	if err != nil {
		return nil, err
	}
	routes, candidates := []route{root}, f.patterns
	if root.callers != nil && root.doubts != nil {
		// No list of routes can say "all but these".
		f.warn("line %d: Callgate cannot take every path but some, so CALLGATE_ROUTES has only /ws, /exotel and the paths that "+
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
	r.path = strings.TrimRight(p.text, "/")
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
			f.warnOnce("line %d: %s was one path, and as a route it has all paths below it too", rule.line, printable.Excerpt(p.text))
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

func (f routeFinder) callers(path string) (c callers, err error) {
	c, known := f.known[path]
	if !known {
		c, _, err = f.follow(f.leg, path)
		f.known[path] = c
	}
	return c, err
}

// stopAtDoubts stops the import at the rules that cannot be carried over, or drops
// them. It also leaves out each route that an earlier one makes needless.
func (im importer) stopAtDoubts(found []route) (routes []route, err error) {
	var doubts []doubt
	for _, r := range found {
		sure, more := r.callers.withoutDoubts()
		doubts = slices.Concat(doubts, r.doubts, more)
		if !slices.ContainsFunc(routes, func(outer route) bool {
			return strings.HasPrefix(r.path+"/", outer.path+"/") && sure.within(outer.callers)
		}) {
			routes = append(routes, route{path: r.path, callers: sure})
		}
	}
	slices.SortStableFunc(doubts, func(a, b doubt) int { return cmp.Compare(a.rule.line, b.rule.line) })
	var lines []string
	for _, d := range slices.CompactFunc(doubts, func(a, b doubt) bool { return a.rule == b.rule }) {
		d.rule.carried, d.rule.note = false, d.why
		lines = append(lines, d.rule.String())
		im.warn("line %d: this access rule is dropped, so Callgate may admit callers that HAProxy refuses", d.rule.line)
	}
	if len(lines) > 0 && !im.DropAccessRules {
		return nil, errors.New("without these rules Callgate would admit callers that HAProxy refuses, and they cannot be carried over: " +
			strings.Join(lines[:min(len(lines), 10)], "; ") + "; change them, or give --drop-access-rules to go on without them")
	}
	return routes, nil
}

// writeCarriers plans a carriers file, unless everyone may use every route.
func (im importer) writeCarriers(routes []route) {
	if !slices.ContainsFunc(routes, func(r route) bool { return !everyone().within(r.callers) }) {
		return
	}
	alike := !slices.ContainsFunc(routes, func(r route) bool {
		return !r.callers.within(routes[0].callers) || !routes[0].callers.within(r.callers)
	})
	if alike {
		routes = []route{{callers: routes[0].callers}}
	}
	var lines []string
	for _, r := range routes {
		for _, g := range r.callers {
			words := append([]string{fmt.Sprint("carrier", len(lines)+1)}, g.conditions()...)
			if r.path != "" {
				words = append(words, "route="+quote(r.path))
			}
			lines = append(lines, strings.Join(words, " ")+"\n")
		}
	}
	im.carriers = carriersHeader + strings.Join(lines, "")
}
