package api

import (
	"slices"
	"strings"
)

// Tokens returns those that a setting lists, separated by commas. The whole value
// is one too: in the first release a token could hold a comma.
func Tokens(setting string) (tokens []string) {
	for _, token := range append(strings.Split(setting, ","), setting) {
		token = strings.TrimSpace(token)
		if strings.Trim(token, ", ") != "" && !slices.Contains(tokens, token) {
			tokens = append(tokens, token)
		}
	}
	return tokens
}
