package proxy

import (
	"net/url"
	"path"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTargets(t *testing.T) {
	for raw, want := range map[string]target{
		"/ws/bot":                     {route: "ws", bot: "bot"},
		"/exotel/b%C3%B6t/a?x=/../":   {route: "exotel", bot: "böt"},
		"/ws/v1.2/..a/...":            {route: "ws", bot: "v1.2"},
		"/ws/100%25":                  {route: "ws", bot: "100%"},
		"/ws/../attach":               {route: "ws", bot: "..", escapes: true},
		"/ws/a/%2E%2e/%2e./attach":    {route: "ws", bot: "a", escapes: true},
		"/ws/..%2Fattach":             {route: "ws", bot: "../attach", escapes: true},
		"/ws/a/%252e%252e/%25zz":      {route: "ws", bot: "a", escapes: true},
		`/ws/a\..\..\attach`:          {route: "ws", bot: `a\..\..\attach`, escapes: true},
		"/ws/a/..;x/attach":           {route: "ws", bot: "a", escapes: true},
		"/ws/a/..#":                   {route: "ws", bot: "a", escapes: true},
		"/ws":                         {route: "ws"},
		"/ws?sample-rate=16000":       {route: "ws"},
		"/ws/":                        {route: "ws"},
		"/ws//bot":                    {route: "ws", bot: "bot"},
		"/ws//../attach":              {route: "ws", bot: "..", escapes: true},
		"/wsx":                        {},
		"/WS/bot":                     {},
		"/wsx/bot":                    {},
		"//ws/bot":                    {},
		"https://example.com/ws/bot/": {},
	} {
		got, ok := parseTarget(nil, raw)
		assert.Equal(t, want, got, raw)
		assert.Equal(t, want.route != "", ok, raw)
	}
}

// What is relayed must stay on its route at a server that decodes and cleans it.
func FuzzParseTarget(f *testing.F) {
	for _, seed := range []string{"/ws/bot?a=%zz", "/exotel/b%C3%B6t/", "/ws/a/%2e%2e/..%2Fattach"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		got, ok := parseTarget(nil, raw)
		if !ok || got.escapes {
			return
		}
		require.True(t, utf8.ValidString(got.bot))
		require.LessOrEqual(t, len(got.bot), 3*maxBotID)
		seen, _, _ := strings.Cut(raw, "?")
		for range 3 {
			cleaned := path.Clean(strings.ReplaceAll(seen, `\`, "/")) + "/"
			require.True(t, strings.HasPrefix(cleaned, "/"+got.route+"/"), "%q is read as %q", raw, cleaned)
			if decoded, err := url.PathUnescape(seen); err == nil {
				seen = decoded
			}
		}
	})
}
