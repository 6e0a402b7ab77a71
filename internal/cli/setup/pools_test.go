package setup

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/internal/fleet"
	"callgate/internal/membership/pools"
)

// threeBackends goes on at line 11, in the frontend.
const threeBackends = `backend a
 server a1 192.0.2.1:80
backend b
 server b1 192.0.2.2:80
backend c
 server c1 192.0.2.3:80
backend web
 server w 192.0.2.4:80
frontend calls
 bind :80
`

func poolLines(p *Plan) (lines []string) {
	for line := range strings.Lines(p.fleets) {
		if rest, isPool := strings.CutPrefix(line, "pool "); isPool {
			lines = append(lines, strings.TrimSpace(strings.Replace(rest, "check-expect=connect", "", 1)))
		}
	}
	return lines
}

func TestBackendsBecomePools(t *testing.T) {
	t.Parallel()
	const a, b = "use_backend a if { path_beg /ws/a }\n", "use_backend b if { hdr(host) -i B.test b.test:443 }\n"
	for rules, want := range map[string][]string{
		b + a + "default_backend c":                                                {"default", "a route=/ws/a", "b host=b.test"},
		a + b + "default_backend c":                                                {"default", "a route=/ws/a", "b host=b.test", "a-2 host=b.test route=/ws/a overflow=a"},
		a + "use_backend c if { path_beg /ws }\n default_backend b":                {"default", "a route=/ws/a"},
		a + "use_backend c if { path_beg /c }\n default_backend web":               {"default", "a route=/ws/a"},
		a + "use_backend c if { path_beg /ws/a/never }":                            nil,
		"use_backend a if { hdr(upgrade) -i websocket }\n default_backend c":       nil,
		"use_backend a if { hdr_end(host) .a.test }\n default_backend c":           {"default", "a host=*.a.test"},
		"use_backend a if { req.hdr(host),field(1,:) a.test }\n default_backend c": {"default", "a host=a.test"},
		"use_backend a if { ssl_fc_sni a.test } { path /ws }\n default_backend c":  {"default", "a host=a.test route=/ws"},
		"use_backend a if { hdr(host) a.test }\n use_backend b if { hdr(host) b }": {"a host=a.test", "b host=b"},
	} {
		p, err := Import{}.read(threeBackends + rules)
		require.NoError(t, err, rules)
		assert.Equal(t, want, poolLines(p), rules)
	}
}

func TestChoiceThatNoPoolCanMakeStopsTheImport(t *testing.T) {
	t.Parallel()
	for _, condition := range []string{"src 192.0.2.9", "hdr(x-bot) a", "urlp(bot) a", "hdr_beg(host) ws.", "path_reg a$", "path_beg /ws/a-"} {
		_, err := Import{}.read(threeBackends + "use_backend a if { " + condition + " }\n default_backend c")
		assert.Regexp(t, "line 11: .*--drop-unconverted", err, condition)
	}
}

func TestPoolsKeepTheirOwnProbesAndShareServers(t *testing.T) {
	t.Parallel()
	config := `frontend calls
 bind :80
 use_backend Sales if { path_beg /sales }
 use_backend twin if { path_beg /twin }
 default_backend bots
backend bots
 option httpchk GET /health/fleet
 timeout tunnel 1h
 server s1 192.0.2.1:80 maxconn 1
 server spare 192.0.2.9:80 maxconn 1 backup
backend Sales
 option httpchk
 http-check send meth GET uri /up hdr Host a.test hdr X-Key "b c"
 timeout tunnel 2h
 retries 1
 server s1 192.0.2.2:80 maxconn 1 check
 server spare 192.0.2.9:80 backup
backend twin
 server s1 192.0.2.1:80
 server spare 192.0.2.9:80 backup
`
	p, err := Import{}.read(config)
	require.NoError(t, err)
	assert.Equal(t, fleetsHeader+`
pool default
server s1 192.0.2.1:80 maxconn 1
server spare 192.0.2.9:80 maxconn 1 backup

pool twin route=/twin overflow=default check-expect=connect

pool sales route=/sales overflow=default-backup check-path=/up check-headers="Host: a.test, X-Key: b c" check-expect=status retries=1
server sales-s1 192.0.2.2:80 maxconn 1
`, p.fleets)
	assert.Equal(t, "2h", p.get("TUNNEL_TIMEOUT"))
	assert.Equal(t, []string{"Host: a.test", "X-Key: b c"}, tableOf(t, p).Named("sales").Settings.CheckHeaders)
	for _, f := range p.files("") {
		assert.Equal(t, f.path == FleetsFile, f.mode&0o007 == 0, f.path)
	}

	_, err = Import{}.read(config + " server more 192.0.2.3:80")
	assert.ErrorContains(t, err, "line 19: server s1 192.0.2.1:80 (a fleet is in only one pool, and line 9 has this one too)")
}

func tableOf(t require.TestingT, p *Plan) *pools.Table {
	settings, err := p.check()
	require.NoError(t, err)
	file, err := fleet.ParseFile(p.fleets, FleetsFile)
	require.NoError(t, err, p.fleets)
	table, err := pools.New(settings, file)
	require.NoError(t, err, p.fleets)
	return table
}

func TestPoolsSendEachCallWhereTheFirstRuleDid(t *testing.T) {
	t.Parallel()
	type rule struct{ backend, host, path string }
	hosts, paths := []string{"", "a.test", "b.test", "x.a.test", ".a.test"}, []string{"", "/ws", "/ws/a", "/ws/a/b", "/ws/c", "/media"}
	rapid.Check(t, func(t *rapid.T) {
		rules := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) rule {
			draw := func(from []string) string { return rapid.SampledFrom(from).Draw(t, "part") }
			return rule{draw([]string{"a", "b", "c"}), draw(hosts), draw(paths)}
		}), 1, 6).Draw(t, "rules")
		config := threeBackends + "use_backend a if { path_beg /only-a }\n use_backend b if { path_beg /only-b }\n"
		for _, r := range rules {
			config += fmt.Sprintf("use_backend %s if { path_beg %s/ %[2]s }", r.backend, r.path)
			if strings.HasPrefix(r.host, ".") {
				config += " { hdr_end(host) " + r.host + " }"
			} else if r.host != "" {
				config += " { hdr(host) " + r.host + " }"
			}
			config += "\n"
		}
		p, err := Import{Backend: "a,b,c"}.read(config + "default_backend c")
		require.NoError(t, err, config)
		table := tableOf(t, p)
		for _, host := range []string{"other.test", "a.test", "b.test", "x.a.test", "y.a.test"} {
			for _, path := range paths {
				want := "c"
				for _, r := range rules {
					isItsHost := r.host == "" || r.host == host || r.host[0] == '.' && strings.HasSuffix(host, r.host)
					if isItsHost && strings.HasPrefix(path, r.path) {
						want = r.backend
						break
					}
				}
				pool, _ := table.Match(host, path+"/call", true)
				if pool.Overflow != nil {
					pool = pool.Overflow
				}
				require.Equal(t, want, strings.Replace(pool.Name, fleet.DefaultPool, p.get("BACKEND_NAME"), 1), "%s%s\n%s\n%s", host, path, config, p.fleets)
			}
		}
	})
}
