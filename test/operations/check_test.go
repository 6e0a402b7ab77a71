package operations_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestCheckExplainsABody(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	const large = `{"status":"ok","fleet_calls":0,"fleet_max":24,"fleet_available":24,"workers":[]}`
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(healthy + "\r\n")
	require.NoError(t, err)
	for name, c := range map[string]struct {
		body, maxConn string
		code          int
		says          string
	}{
		"healthy":      {healthy, "", 0, "take calls: it is healthy, with 13 workers free"},
		"full":         {strings.Replace(healthy, "13", "0", 1), "", 1, "ejected: it is full"},
		"24 on 16":     {large, "", 1, "24, above 16: raise CALLGATE_MAXCONN or set it to auto"},
		"24 on auto":   {large, "auto", 0, "24 workers free"},
		"renamed":      {strings.Replace(healthy, "fleet_available", "fleetAvailable", 1), "", 1, `renamed to "fleetAvailable"`},
		"HTML":         {"<html><h1>502 Bad Gateway</h1></html>", "", 1, "HTML page"},
		"empty":        {"", "", 1, "empty"},
		"too large":    {healthy + strings.Repeat(" ", 1<<20), "", 1, "1 MiB"},
		"incomplete":   {`{"fleet_available": 2}`, "", 0, "no outbound calls"},
		"UTF-16":       {wide, "", 0, "13 workers free"},
		"curly quotes": {`{"fleet_available": 2, "note": "“a”"}`, "", 0, "2 workers free"},
		"curl -i":      {"HTTP/1.1 503 Service Unavailable\r\nServer: x\r\n\r\n" + healthy, "", 1, "answered 503"},
	} {
		result := harness.Run(t, harness.Env{"MAXCONN": c.maxConn}, "check", "--body", lab.Write("body", c.body))
		assert.Equal(t, c.code, result.Code, name)
		assert.Contains(t, result.Stdout+result.Stderr, c.says, name)
	}
}

func TestCheckProbesEveryFleetAndWritesNothing(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, urls := lab.Fleets(2)
	fleets[1].Occupy(16)
	env := lab.Defaults()
	env["FLEETS"], env["STATE_DIR"] = urls, filepath.Join(lab.Dir, "state")
	assert.Regexp(t, `(?s)Certificate for localhost: expires.*fleet1 .*take calls.*fleet2 .*it is full`, succeeds(t, harness.Run(t, env, "check")))

	env["FLEETS"] += "," + harness.NewLab(t).Fleet(fleetsim.Options{}).URL()
	result := harness.Run(t, env, "check", "--json")
	assert.Contains(t, fails(t, result), "fleet3 fails the TLS step")
	assert.Contains(t, decode[struct{ Fleets []struct{ Why string } }](t, result.Stdout).Fleets[2].Why, "CALLGATE_FLEET_CA")

	env["FLEETS"], env["TLS_CERT"] = urls, lab.Write("bad.pem", "nothing")
	assert.Contains(t, fails(t, harness.Run(t, env, "check")), "bad.pem")

	env["TLS_CERT"], env["DOMAINS"], env["ACME_DIRECTORY"] = "", "calls.example.com", "https://"+mute(t)
	assert.Contains(t, succeeds(t, harness.Run(t, env, "check")), "calls.example.com: none yet")

	env["MAXCONN"] = "many"
	assert.Contains(t, fails(t, harness.Run(t, env, "check")), "CALLGATE_MAXCONN")
	assert.NoDirExists(t, env["STATE_DIR"])
}

func TestCheckSaysWhatEachPoolTakesAndWhichHostHasNoCertificate(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	file := lab.Write("fleets", "pool support route=/ws/support host=localhost overflow=staging\n"+lab.Fleet(fleetsim.Options{}).URL()+
		"\npool staging host=staging.test,*.lab.test")
	env := harness.Env{"FLEETS_FILE": file, "FLEET_CA": lab.CAFile, "TLS_CERT": lab.CertFile, "STATE_DIR": lab.Dir}
	out := succeeds(t, harness.Run(t, env, "check"))
	assert.Regexp(t, `(?m)^support +1 +calls for localhost on /ws/support; overflows to staging$`, out)
	assert.Regexp(t, `(?m)^default +0 +calls that meet no other pool$`, out)
	assert.Contains(t, out, "no certificate covers staging.test, a host of the pool staging")
	assert.Contains(t, out, "no certificate covers *.lab.test")
	assert.NotContains(t, out, "covers localhost")

	env["TLS_CERT"], env["DOMAINS"] = "", "staging.test"
	out = succeeds(t, harness.Run(t, env, "check"))
	assert.Contains(t, out, "no certificate covers localhost")
	assert.NotContains(t, out, "covers staging.test")

	env["TLS"] = "off"
	assert.NotContains(t, succeeds(t, harness.Run(t, env, "check")), "no certificate covers")
}

func TestImportFromHAProxyCarriesACall(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	haproxy := lab.Write("haproxy.cfg", fmt.Sprintf(`global
    stats socket %s/haproxy.sock mode 660 level admin
defaults
    mode http
    timeout connect 10s
    timeout tunnel 2h
frontend carriers
    bind 127.0.0.1:8443 ssl crt %s
    option forwardfor
    compression algo gzip
    default_backend bots
backend bots
    balance leastconn
    option httpchk GET /health/fleet
    server east %s ssl verify required ca-file %s sni str(localhost) maxconn 12 check inter 1s fall 2 rise 2
listen stats
    bind 127.0.0.1:8404
    stats enable
`, lab.Dir, lab.CertFile, fleet.Addr(), lab.CAFile))
	out := filepath.Join(lab.Dir, "out")
	assert.Contains(t, succeeds(t, harness.Run(t, nil, "init", "--from-haproxy", haproxy, out)), "compression")

	envFile := filepath.Join(out, "callgate.env")
	succeeds(t, harness.Run(t, harness.Env{"STATE_DIR": lab.Dir}, "check", "--env-file", envFile))
	// Only the ports and the state directory are the test's.
	p := lab.Start(harness.Launch{
		Args: []string{"serve", "--env-file", envFile},
		Env:  harness.Env{"TLS_CERT": "", "FLEET_CA": "", "CHECK_INTERVAL": ""},
	})
	harness.HangUpWhole(t, p.Call())
	assert.Equal(t, []string{"east"}, names(p))
	assert.Equal(t, 12, p.Views()[0].Cap)
	assert.FileExists(t, filepath.Join(lab.Dir, "haproxy.sock"))
}
