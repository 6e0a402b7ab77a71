package setup

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/access"
)

// withRules returns a configuration that has the rules from its line 10.
func withRules(rules string) string {
	return `userlist users
 user a insecure-password s3cret
 user b password $5$s3cret
backend web
 server w 192.0.2.1:80
backend bots
 server b 192.0.2.2:80
frontend calls
 default_backend bots
 ` + rules + "\n bind :80\n"
}

func TestRuleThatACarriersFileCannotStateStopsTheImport(t *testing.T) {
	t.Parallel()
	for _, rules := range []string{
		"http-request deny if { sc_http_req_rate(0) gt 10 }",
		"tcp-request connection reject if { src_conn_cur ge 3 }",
		"rate-limit sessions 10",
		"http-request auth unless { http_auth(users) }",
		"http-request auth unless { http_auth_group(users) g }",
		"http-request deny if { hdr(user-agent) curl }",
		"http-request deny unless { hdr_beg(x-token) s3cret }",
		"http-request deny unless { hdr(x-token) s3cret,b }",
		"http-request deny unless { hdr(x-token,1) s3cret }",
		"http-request deny unless { urlp(k) s3cret }",
		"http-request deny unless { src carrier.example }",
		"http-request deny unless { hdr_ip(x-forwarded-for) 192.0.2.1 }",
		"http-request deny unless undefined",
		"http-request deny if { path_beg /ws/admin }",
		"http-request deny if { path_beg -i /WS/admin }",
		"http-request deny if { path /ws }",
		"http-request deny if { path_reg admin }",
		"http-request tarpit if { path_end .php }",
		"http-request silent-drop unless { ssl_fc_sni calls.example }",
		"http-request redirect location /login unless { cook(session) -m found }",
		"http-request return status 403 unless { var(txn.ok) -m bool }",
		"http-request allow if { path /ws/open }\n http-request deny unless { src 192.0.2.1 }",
		"http-request lua.authorize",
		"http-response deny if { status 101 }",
		"http-response set-status 403 unless { src 192.0.2.1 }",
		"http-after-response set-status 403 unless { src 192.0.2.1 }",
		"http-request del-header Upgrade unless { src 192.0.2.1 }",
		"filter spoe config /etc/spoe.conf",
		"use_backend web if { hdr_sub(user-agent) bot }",
		"use_backend %[req.hdr(host),map(/etc/hosts.map)]",
		"tcp-request connection reject unless { src 192.0.2.1 }\n bind :443 ssl crt a accept-proxy",
		"bind :443 ssl crt a verify required ca-file ca crl-file crl",
		"bind :443 ssl crt a verify required ca-file @system-ca",
		"bind :443 ssl crt a interface eth1",
	} {
		_, err := Import{Backend: "bots"}.read(withRules(rules))
		require.ErrorContains(t, err, "line 10: ", rules)
		assert.ErrorContains(t, err, "--drop-access-rules", rules)
		assert.NotContains(t, err.Error(), "s3cret")

		p, err := Import{Backend: "bots", DropAccessRules: true, DropUnconverted: true}.read(withRules(rules))
		require.NoError(t, err, rules)
		assert.Regexp(t, "line (10|3): ", p.Skipped, rules)
	}
}

func TestRuleOnSomethingRewrittenStopsTheImport(t *testing.T) {
	t.Parallel()
	for rewrite, criterion := range map[string]string{
		"set-src hdr(x-forwarded-for)": "src 192.0.2.1", "del-header x-token": "hdr(X-Token) a",
	} {
		_, err := Import{}.read(withRules("http-request " + rewrite + "\n http-request deny unless { " + criterion + " }"))
		assert.ErrorContains(t, err, "reads what line 10 has changed")
	}
}

func TestRulesThatKeepNoCallOutNeedNoCarriers(t *testing.T) {
	t.Parallel()
	for rules, routes := range map[string]string{
		"http-request deny unless METH_GET { hdr_cnt(Sec-WebSocket-Key) eq 1 }":                       "/",
		"http-request set-var(txn.slow) int(1) if { sc_http_req_rate(0) gt 10 }":                      "/",
		"http-request deny if { path_beg /admin }":                                                    "/ws,/exotel",
		"http-request return status 404 unless { path_beg /ws/ /media/ }":                             "/ws,/media",
		"http-request deny if { path_beg /api } { urlp(k) a }\n use_backend web if { path_beg /api }": "/ws,/exotel",
	} {
		p, err := Import{Backend: "bots"}.read(withRules(rules))
		require.NoError(t, err, rules)
		assert.Equal(t, routes, p.get("ROUTES"), rules)
		assert.Empty(t, p.carriers, rules)
	}
}

func TestDenyListLeavesOutEveryFormOfItsAddresses(t *testing.T) {
	t.Parallel()
	p, err := Import{}.read(withRules("http-request deny if { src 192.0.2.0/24 2001:db8::/32 ::ffff:198.51.100.1 }"))
	require.NoError(t, err)
	_, err = access.Parse(access.Listing{Text: p.carriers})
	require.NoError(t, err)
	_, list, _ := strings.Cut(strings.TrimSpace(p.carriers), "from=")
	for addr, want := range map[string]bool{
		"192.0.2.9": false, "2002:c000:209::1": false, "2001:db8::1": false, "198.51.100.1": false, "192.0.3.0": true, "2001:db9::": true,
	} {
		listed := false
		for network := range strings.SplitSeq(list, ",") {
			prefix, _ := netip.ParsePrefix(network) // a lone address is none of ours
			listed = listed || prefix.Contains(netip.MustParseAddr(addr))
		}
		assert.Equal(t, want, listed, addr)
	}
}

func TestVariablesAreReplacedWhereHAProxyWould(t *testing.T) {
	t.Parallel()
	env := newEnvironment([]string{`A=x "y" #z`, "LIST=a b", "EMPTY="})
	for line, want := range map[string][]string{
		`k "$A" "${B-c d}" "${EMPTY-e}f"`: {"k", `x "y" #z`, "c d", "f"},
		`k ${LIST} "${LIST[*]}" # $B`:     {"k", "a b", "a", "b"},
		`k '$A' "\$A" $A "end$"`:          {"k", "$A", "$A", "$A", "end$"},
		`acl a hdr(b) ${A}`:               {"acl", "a", "hdr(b)", "${A}"},
	} {
		sections, err := parseSections("global\n"+line, env)
		require.NoError(t, err, line)
		assert.Equal(t, want, sections[0].directives[0].words)
	}
	sections, err := parseSections("global\n setenv N 1\n presetenv N 2\n k \"$N\"", env)
	require.NoError(t, err)
	assert.Equal(t, "1", sections[0].last("k").word(1))
	assert.Equal(t, "line 4: k $N", sections[0].last("k").String(), "a value may be a secret")
}
