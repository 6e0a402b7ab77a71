package config

import (
	"slices"
	"strings"
)

// TokenWarning is empty unless CALLGATE_ADMIN_TOKEN looks like one token that has a
// comma in it. The first release allowed that, and now each part opens everything.
func (s *Settings) TokenWarning() string {
	const shortest = 8
	parts := strings.Split(s.AdminToken, ",")
	short := func(part string) bool { n := len(strings.TrimSpace(part)); return n > 0 && n < shortest }
	if len(parts) == 1 || !slices.ContainsFunc(parts, short) {
		return ""
	}
	return "CALLGATE_ADMIN_TOKEN has a comma, so each part is a token by itself, and one is short enough to guess: replace it"
}
