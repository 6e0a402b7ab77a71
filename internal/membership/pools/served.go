package pools

import (
	"slices"

	"callgate/internal/wire/httpwire"
)

// Has reports whether there is a pool with the name.
func (t *Table) Has(name string) bool { return t.Named(name) != nil }

// ServesBelow reports whether some call or webhook has path, or a path below it.
func (t *Table) ServesBelow(path string) bool {
	overlaps := func(served string) bool {
		return httpwire.PathWithin(served, path) || httpwire.PathWithin(path, served)
	}
	for _, pool := range t.all {
		if slices.ContainsFunc(pool.Routes, overlaps) || slices.ContainsFunc(pool.Settings.Routes, overlaps) {
			return true
		}
		for _, webhook := range pool.Settings.Webhooks {
			takesPath := webhook.Below && httpwire.PathWithin(path, webhook.Path)
			if takesPath || httpwire.PathWithin(webhook.Path, path) {
				return true
			}
		}
	}
	return false
}
