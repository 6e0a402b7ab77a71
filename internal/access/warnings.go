package access

import (
	"fmt"
	"regexp"
	"slices"
)

var (
	// variable is how a shell, Windows or a template names a value that was to be put in.
	variable = regexp.MustCompile(`^(\$[A-Za-z_]\w*|\$\{.*\}|\$\(.*\)|%\w+%|\{\{.*\}\}|<.*>)$`)
	// placeholder is how manuals, this project's too, show where a secret goes.
	placeholder = regexp.MustCompile(`^(([A-Z]+_)*(TOKEN|PASSWORD|SECRET|KEY|VALUE)|(?i:your[_-][a-z_-]+|change[_-]?me|x{3,})|\.{3}|…)$`)
)

// noteSecret remarks on a secret that nobody has filled in. It does not quote it, in case someone has.
func (d *draft) noteSecret(secret string) {
	switch {
	case variable.MatchString(secret):
		d.doubts = append(d.doubts, "the secret of "+d.key+" looks like a variable, which is not expanded: write the secret itself, or @FILE")
	case placeholder.MatchString(secret):
		d.doubts = append(d.doubts, "the secret of "+d.key+" looks like a placeholder from a manual, which anyone can guess: write the real secret")
	}
}

// Served is what an ingress answers, which its carriers' lines should speak of.
type Served interface {
	Has(pool string) bool
	ServesBelow(path string) bool
}

// Warnings returns the first few lines that are probably mistakes. For a host, which has no
// pools and passes on a POST to any path, served is nil.
func (r *Rules) Warnings(served Served) []string {
	const most = 20
	var all []string
	for _, l := range r.lines {
		for _, doubt := range slices.Concat(l.doubts, l.unserved(served)) {
			all = append(all, l.place+": "+doubt)
		}
	}
	if len(all) > most {
		all = append(all[:most], fmt.Sprintf("and %d more warnings about the carriers", len(all)-most))
	}
	return all
}

func (l *line) unserved(served Served) (doubts []string) {
	if served == nil {
		return nil
	}
	for _, c := range l.conditions {
		switch list := c.(type) {
		case routes:
			for _, route := range slices.DeleteFunc(slices.Clone(list), served.ServesBelow) {
				doubts = append(doubts, "route="+shown(route)+" is on no route and has no webhook, so nothing arrives there: see CALLGATE_ROUTES")
			}
		case pools:
			for _, name := range slices.DeleteFunc(slices.Clone(list), served.Has) {
				doubts = append(doubts, "pool="+name+" names no pool: it needs a pool line in CALLGATE_FLEETS_FILE")
			}
		}
	}
	return doubts
}
