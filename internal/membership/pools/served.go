package pools

import (
	"slices"
	"strings"
)

// Has reports whether there is a pool with the name.
func (t *Table) Has(name string) bool { return t.Named(name) != nil }

// ServesBelow reports whether some call or webhook has path, or a path below it.
func (t *Table) ServesBelow(path string) bool {
	overlaps := func(served string) bool { return isWithin(served, path) || isWithin(path, served) }
	for _, pool := range t.all {
		if slices.ContainsFunc(pool.Routes, overlaps) || slices.ContainsFunc(pool.Settings.Routes, overlaps) {
			return true
		}
		for _, webhook := range pool.Settings.Webhooks {
			if isWithin(webhook.Path, path) || webhook.Below && overlaps(webhook.Path) {
				return true
			}
		}
	}
	return false
}

// isWithin reports whether path is parent, or below it.
func isWithin(path, parent string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(parent, "/")+"/")
}
