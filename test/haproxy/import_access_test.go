package haproxy_test

import (
	"encoding/base64"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const (
	// guarded starts a configuration whose rules follow, from its line 15.
	guarded = `userlist plain
 user acme insecure-password "s3 cr#t"
 user @odd insecure-password @pw
backend web
 server w WEB
backend bots
 server b BOTS
frontend calls
 bind BIND
`
	toBots = "\n default_backend bots"
)

func basic(pair string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
}

func TestImportedAccessRulesGiveHAProxysVerdicts(t *testing.T) {
	t.Parallel()
	const two, three = "127.0.0.2", "127.0.0.3"
	onlyTwo := []attempt{{}, {reaches: "bots", from: two}, {from: three}}
	for name, c := range map[string]struct {
		rules    string
		attempts []attempt
	}{
		"src with deny":        {"acl ok src 10.0.0.0/255.0.0.0\n acl ok src 127.0.0.2\n http-request deny if ! ok" + toBots, onlyTwo},
		"src file with reject": {"tcp-request connection reject unless { src -f DIR/list }" + toBots, onlyTwo},
		"src with use_backend": {"use_backend bots if { src 127.0.0.2/31 } !{ src 127.0.0.3 }", onlyTwo},
		"accept, then reject":  {"tcp-request content accept if { src 127.0.0.2 }\n tcp-request content reject" + toBots, onlyTwo},
		"deny list":            {"http-request deny if { src 127.0.0.1 ::ffff:127.0.0.3 }" + toBots, onlyTwo},
		"rule in the backend": {
			"default_backend inner\nbackend inner\n http-request return status 403 unless { src 127.0.0.2 }\n server b BOTS", onlyTwo,
		},
		"userlist": {"http-request auth realm calls unless { http_auth(plain) }" + toBots, []attempt{
			{}, {header: basic("acme:wrong")}, {reaches: "bots", header: basic("acme:s3 cr#t")}, {reaches: "bots", header: basic("@odd:@pw")},
		}},
		"address and header, or password": {
			"http-request allow if { src 127.0.0.2 } { req.hdr(x-token) -m str one two } || { http_auth(plain) }\n http-request deny" + toBots,
			[]attempt{
				{from: two}, {header: "X-Token: one"}, {from: two, header: "X-Token: ONE"},
				{reaches: "bots", from: two, header: "X-Token: two"}, {reaches: "bots", header: basic("@odd:@pw")},
			},
		},
		"one route is guarded": {"http-request deny if { path_beg /exotel } !{ src 127.0.0.2 }" + toBots, []attempt{
			{reaches: "bots"}, {path: "/exotel/bot"}, {path: "/exotel"}, {reaches: "bots", path: "/exotel/bot", from: two},
		}},
		"a part of a route is open": {
			"use_backend bots if { path_beg /ws/open } || { path_beg /ws } { src 127.0.0.2 }",
			[]attempt{{}, {reaches: "bots", path: "/ws/open/a"}, {reaches: "bots", from: two}, {path: "/other", from: two}},
		},
		"by host": {
			"use_backend web if { hdr(host) www.test }\n use_backend bots if { hdr(host) -i calls.test } { hdr(upgrade) -i websocket }",
			[]attempt{{reaches: "bots"}, {reaches: "web", header: "Host: www.test"}, {header: "Host: other.test"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.Write("list", "# carriers\n192.0.2.0/24\r\n\n  127.0.0.2\n")
			s.write(guarded + c.rules)
			s.start()
			s.compare(c.attempts...)
		})
	}
}

func TestImportedClientCertificateGivesHAProxysVerdicts(t *testing.T) {
	s := newSite(t)
	s.write("listen calls\n bind BIND ssl crt DIR/cert.pem verify required ca-file DIR/ca.pem\n server b BOTS")
	s.start()
	s.compare(attempt{}, attempt{certificate: &harness.NewLab(t).Cert.TLS}, attempt{reaches: "bots", certificate: &s.Cert.TLS})
}

func TestImportStopsAtARuleThatItCannotCarryOver(t *testing.T) {
	s := newSite(t)
	s.write(guarded + "http-request deny if { sc_http_req_rate(0) gt 1 }\n http-request track-sc0 src\n" +
		" stick-table type ip size 1k store http_req_rate(1h)\n http-request deny unless { src 127.0.0.2 }" + toBots)
	result := s.importWith()
	require.NotZero(t, result.Code)
	assert.Regexp(t, "line 15: .*--drop-access-rules", result.Stderr)
	assert.NoDirExists(t, filepath.Join(s.Dir, "out"))

	s.start("--drop-access-rules")
	s.compare(attempt{}, attempt{reaches: "bots", from: "127.0.0.2"})
}
