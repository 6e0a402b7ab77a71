package proxy

import (
	"bufio"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/test/testenv"
)

// receive reads a request line as the listener does. It returns nil for one that net/http refuses.
func receive(raw string) *http.Request {
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("GET " + raw + " HTTP/1.1\r\nHost: header.test\r\n\r\n")))
	if err != nil {
		return nil
	}
	return inOriginForm(r)
}

func TestAbsoluteFormKeepsItsPathAndQueryByteForByte(t *testing.T) {
	for raw, want := range map[string]string{
		"wss://calls.test/ws/bot?a=%2F;b":  "/ws/bot?a=%2F;b",
		"HTTPS://me@calls.test/ws/%7e//b?": "/ws/%7e//b?",
		"ws://calls.test":                  "/",
		"http://calls.test?to=/ws":         "/?to=/ws",
		"wss://calls.test//ws":             "//ws",
	} {
		r := receive(raw)
		assert.Equal(t, want, r.RequestURI, raw)
		assert.Equal(t, "calls.test", r.Host, raw)
	}
	for _, raw := range []string{"ftp://calls.test/ws", "wss:/ws/bot", "wss:ws/bot", "*"} {
		_, ok := parseTarget([]string{"/"}, receive(raw).RequestURI)
		assert.False(t, ok, raw)
	}
}

func TestTheLongestRouteWins(t *testing.T) {
	routes := []string{"/", "/api/v1/stream", "/api"}
	for raw, want := range map[string]target{
		"/":                    {route: "/"},
		"/?bot=7":              {route: "/"},
		"/apix/y":              {route: "/", bot: "apix"},
		"/api/v1":              {route: "api", bot: "v1"},
		"/api/v1/stream/sales": {route: "api/v1/stream", bot: "sales"},
	} {
		got, _ := parseTarget(routes, raw)
		assert.Equal(t, want, got, raw)
	}
}

// readings returns path as each of many servers would read it, or a chain of three.
func readings(raw string) []string {
	steps := []func(string) string{
		func(s string) string {
			if decoded, err := url.PathUnescape(s); err == nil {
				return decoded
			}
			return s
		},
		strings.NewReplacer(`\`, "/").Replace,
		strings.NewReplacer("\t", "", "\n", "").Replace, // as a browser's URL parser does
		func(s string) string { // as Tomcat drops a segment's parameters
			segments := strings.Split(s, "/")
			for i := range segments {
				segments[i], _, _ = strings.Cut(segments[i], ";")
			}
			return strings.Join(segments, "/")
		},
		func(s string) string { return s[:strings.IndexAny(s+"?", "?#\x00")] },
	}
	first, _, _ := strings.Cut(raw, "?")
	all := []string{first}
	for range 3 {
		for _, step := range steps {
			for _, seen := range all {
				if next := step(seen); !slices.Contains(all, next) {
					all = append(all, next)
				}
			}
		}
	}
	return all
}

func TestNoDotSegmentLeavesARoute(t *testing.T) {
	testenv.SeedProperties()
	var (
		anyRoute = rapid.SampledFrom([]string{"/", "/ws", "/ws/a", "/a", "/a/b/c", "/media-stream", "/v1.2"})
		anyForm  = rapid.SampledFrom([]string{"", "", "wss://calls.test", "HTTP://me@calls.test:80", "ws://[::1]", "wss://", "wss:"})
		anySlash = rapid.SampledFrom([]string{"/", "/", "/", "/", "//", `\`, "%2f", "%5C", "%252F"})
		anyDot   = rapid.SampledFrom([]string{".", ".", "%2e", "%2E", "%252e", ".%09", "", "a"})
		anyEnd   = rapid.SampledFrom([]string{"", "", "", "", ";x", "%3B", "%00", "#", "%3f", "?"})

		relayed, refused int
	)
	rapid.Check(t, func(t *rapid.T) {
		routes := rapid.SliceOfN(anyRoute, 1, 3).Draw(t, "routes")
		for range 30 {
			raw := anyForm.Draw(t, "form") + anyRoute.Draw(t, "start")
			for range rapid.IntRange(0, 3).Draw(t, "segments") {
				raw += anySlash.Draw(t, "slash") + anyDot.Draw(t, "first") + anyDot.Draw(t, "second") + anyEnd.Draw(t, "end")
			}
			r := receive(raw)
			if r == nil {
				continue
			}
			switch got, ok := parseTarget(routes, r.RequestURI); {
			case !ok:
			case got.escapes:
				refused++
			default:
				relayed++
				route := path.Join("/", got.route)
				require.Contains(t, routes, route)
				for _, seen := range readings(r.RequestURI) {
					require.True(t, strings.HasPrefix(path.Clean(seen)+"/", strings.TrimSuffix(route, "/")+"/"),
						"%q is on %s, but can be read as %q", raw, route, path.Clean(seen))
				}
			}
		}
	})
	assert.Greater(t, min(relayed, refused), 100, "both kinds were tried")
}
