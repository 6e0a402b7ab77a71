package fleet

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEverySpellingOfAnAddressHasOneURL(t *testing.T) {
	t.Parallel()
	for want, spellings := range map[string][]string{
		"https://a.example":             {"a.example", " A.Example:443 ", "WSS://a.example/", "https://a.example:0443"},
		"http://a.example":              {"ws://a.example", "HTTP://a.example:80/"},
		"http://a.example:443":          {"http://a.example:443"},
		"https://[2001:db8::1]":         {"2001:DB8::1", "[2001:db8:0::1]", "[2001:db8::1]:443"},
		"https://core_1:8443":           {"core_1:8443"},
		"https://xn--zrich-kva.example": {"Zürich.example"},
	} {
		for _, s := range spellings {
			spec, err := ParseURL(s)
			require.NoError(t, err)
			assert.Equal(t, want, spec.URL(), s)
		}
	}
}

func TestBadAddressIsRefusedWithoutItsCredentials(t *testing.T) {
	t.Parallel()
	for s, want := range map[string]string{
		"":                            "expected a host name",
		"10.0.0.256":                  "expected a host name",
		"a..example":                  "expected a host name",
		"unix:/run/a.sock":            "no path",
		"a.example:0":                 "1 to 65535",
		"a.example:65536":             "1 to 65535",
		"ftp://a.example":             "scheme",
		"a.example/ws?token=secret":   "no path or query",
		"https://me:secret@a.example": "user or a password",
	} {
		_, err := ParseURL(s)
		require.ErrorContains(t, err, want, s)
		assert.NotContains(t, err.Error(), "secret")
	}
}

func TestSocketHasAURLAndAHost(t *testing.T) {
	t.Parallel()
	spec := Spec{Network: "unix", Address: "/run/a.sock"}
	assert.Equal(t, "unix:/run/a.sock", spec.URL())
	assert.Equal(t, "localhost", spec.Host())
}

func TestUnnamedFleetsTakeTheFreeNumbers(t *testing.T) {
	t.Parallel()
	specs, _, err := ParseList("a.example, fleet1 = b.example,,c.example,", "list")
	require.NoError(t, err)
	var names []string
	for _, spec := range NameAll(specs, []string{"fleet3"}) {
		names = append(names, spec.Name)
	}
	assert.Equal(t, []string{"fleet2", "fleet1", "fleet4"}, names)
	assert.Empty(t, specs[0].Name)
	assert.Equal(t, "fleet3", NextName(names))
}

func TestServerLinesAreHonoured(t *testing.T) {
	t.Parallel()
	file, err := ParseFile(`
	server a 10.0.0.1:443 ssl verify required ca-file "/etc/my ca.pem" sni str(A.example) check-sni a.example maxconn 24 check inter 500 fall 3 rise 1
	SERVER b 10.0.0.1:443 SSL Verify None sni str(b.example) weight 5 cookie disabled  # one address, another name
	default-server inter 2s disabled
	server c ::1:8080 weight 5`, "file")
	require.NoError(t, err)
	assert.Equal(t, []Spec{
		{
			Name: "a", Network: "tcp", Address: "10.0.0.1:443", TLS: true, SNI: "a.example", CAFile: "/etc/my ca.pem",
			Cap: 24, Interval: 500 * time.Millisecond, Fall: 3, Rise: 1, Source: "file",
		},
		{Name: "b", Network: "tcp", Address: "10.0.0.1:443", TLS: true, SNI: "b.example", SkipVerify: true, Source: "file"},
		{Name: "c", Network: "tcp", Address: "[::1]:8080", Interval: 2 * time.Second, Disabled: true, Source: "file"},
	}, file.Fleets)
	assert.Equal(t, []string{
		`file, line 3: the keyword "weight" is not supported and is ignored`,
		`file, line 3: the keyword "cookie" is not supported and is ignored`,
	}, file.Warnings)
}

func TestBadLineIsRefusedWithItsNumber(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"WSS://A.example.:443/":        "already in line 1",
		"one=b.example":                "duplicate name one, already in line 1",
		"b.example c.example":          "expected one fleet",
		"b.example,c.example":          "expected one fleet",
		"..=b.example":                 "not a valid name",
		"server b":                     "expected server NAME",
		"server b b.example maxconn":   "maxconn needs a value",
		"server b b.example fall 0":    "from 1 to 1000",
		"server b b.example inter 1":   "milliseconds",
		"server b b.example verify no": "none or required",
	} {
		_, err := ParseFile("one=a.example\n\n"+line, "file")
		assert.ErrorContains(t, err, "file, line 3: ", line)
		assert.ErrorContains(t, err, want, line)
	}
}

func TestTooManyFleetsAreRefused(t *testing.T) {
	t.Parallel()
	var text strings.Builder
	for port := range MaxListed + 1 {
		fmt.Fprintf(&text, "10.0.0.1:%d\n", port+1)
	}
	_, err := ParseFile(text.String(), "file")
	assert.ErrorContains(t, err, "limit of 10000 fleets")
}

// FuzzParseFile holds that each accepted fleet has a valid name, and a URL that
// leads back to it.
func FuzzParseFile(f *testing.F) {
	f.Add("a.example\nb = ws://[::1]:81/ # comment\nZürich.example.")
	f.Add("default-server ssl inter 1s\nserver a ipv6@::1:443 sni str(a.example) ca-file 'a b' maxconn 16 weight 1")
	f.Fuzz(func(t *testing.T, text string) {
		file, err := ParseFile(text, "file")
		if err != nil {
			require.ErrorContains(t, err, "file, line ")
			return
		}
		for _, spec := range NameAll(file.Fleets, nil) {
			require.NoError(t, CheckName(spec.Name))
			again, err := ParseURL(spec.URL())
			require.NoError(t, err)
			require.Equal(t, spec.Address, again.Address)
			require.Equal(t, spec.TLS, again.TLS)
		}
	})
}
