package setup

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"callgate/internal/printable"
)

// gap is a line that is neither converted nor harmless. It stops the import, unless a
// flag says to go on without it.
type gap struct {
	line *directive
	why  string
	// admits is set for an access rule. It has a flag of its own, so that nobody lets
	// strangers in while passing over something else.
	admits bool
}

// cannotConvert notes a line without which calls would be lost, or a fleet sent something else.
func (p *Plan) cannotConvert(d *directive, why string) { p.addGap(gap{line: d, why: why}) }

func (p *Plan) addGap(g gap) {
	if !slices.ContainsFunc(p.gaps, func(known gap) bool { return known.line == g.line && known.admits == g.admits }) {
		p.gaps = append(p.gaps, g)
	}
}

func (p *Plan) hasGap(d *directive) bool {
	return slices.ContainsFunc(p.gaps, func(g gap) bool { return g.line == d })
}

// stopAtGaps fails with the gaps that no flag covers, and warns of the others.
func (im importer) stopAtGaps(l leg) error {
	slices.SortStableFunc(im.gaps, func(a, b gap) int { return cmp.Compare(a.line.line, b.line.line) })
	var accessRules, others []string
	for _, g := range im.gaps {
		g.line.carried, g.line.note = false, g.why
		if g.admits {
			accessRules = append(accessRules, g.line.String())
			im.warn("line %d: this access rule is dropped, so Callgate may admit callers that HAProxy refuses", g.line.line)
		} else {
			others = append(others, g.line.String())
			im.warn("line %d: this is not converted, so calls may fail: %s", g.line.line, g.why)
		}
	}
	var errs []error
	if len(accessRules) > 0 && !im.DropAccessRules {
		errs = append(errs, fmt.Errorf("without these rules Callgate would admit callers that HAProxy refuses, and they cannot be carried over: "+
			"%s; change them, or give --drop-access-rules to go on without them", firstOf(accessRules)))
	}
	if len(others) > 0 && !im.DropUnconverted {
		errs = append(errs, fmt.Errorf("these lines can change which calls arrive or what a fleet is sent, and cannot be converted: "+
			"%s; change them, or give --drop-unconverted to go on without them", firstOf(others)))
	}
	if len(errs) > 0 && im.Backend == "" {
		errs = append(errs, im.offerFewerBackends(l))
	}
	return errors.Join(errs...)
}

// offerFewerBackends is a way on where a backend with a gap was only kept in doubt. It may return nil.
func (im importer) offerFewerBackends(l leg) error {
	var whole, withGaps []string
	for _, backend := range l.backends {
		if slices.ContainsFunc(backend.directives, im.hasGap) {
			withGaps = append(withGaps, backend.name)
		} else {
			whole = append(whole, backend.name)
		}
	}
	if len(whole) == 0 || len(withGaps) == 0 {
		return nil
	}
	return errors.New(printable.String(fmt.Sprintf("if no call goes to %s, give --backend %s", strings.Join(withGaps, " or "), strings.Join(whole, ","))))
}

func firstOf(lines []string) string {
	const most = 20
	if len(lines) > most {
		lines = append(lines[:most:most], fmt.Sprintf("and %d more", len(lines)-most))
	}
	return strings.Join(lines, "; ")
}
