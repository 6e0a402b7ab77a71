package setup

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// withLine returns a configuration that has more lines, from its line 10, in one section.
func withLine(section, lines string) string {
	const front, back = "frontend calls\n bind :443 ssl crt a\n default_backend bots\n", "backend bots\n mode http\n server b 192.0.2.2:80 check\n"
	switch section {
	case "frontend":
		return "\n\n\n" + back + front + lines
	case "backend":
		return "\n\n\n" + front + back + lines
	}
	return strings.Repeat("\n", 8) + section + "\n" + lines + "\n" + front + back
}

func TestLineThatCanChangeACallStopsTheImport(t *testing.T) {
	t.Parallel()
	for section, lines := range map[string][]string{
		"global":   {"maxconnrate 5", "issuers-chain-path /a", "a-later-keyword on"},
		"defaults": {"option originalto", "source 192.0.2.9", "option a-later-option", "unique-id-header X-Trace"},
		"frontend": {
			`http-request replace-path /voice(/)?(.*) /\2`, "http-request set-path /ws if { path_beg /old }", "http-request set-query k=s3cret",
			"http-request set-uri /ws", "http-request normalize-uri path-merge-slashes", "http-request set-method POST",
			"http-request set-header Authorization s3cret", "http-request add-header X-A b if { src 192.0.2.1 }", "http-request del-header Origin",
			"http-request set-header X-Forwarded-Proto http", "http-request set-header X-Real-IP %[hdr(cf-connecting-ip)]",
			"http-request set-src hdr(x-forwarded-for)", "tcp-request connection expect-proxy layer4", "reqrep ^a b",
			"option forwardfor header X-Client", "option forwardfor if-none", "http-response set-header Sec-WebSocket-Protocol audio",
			"bind :8443 ssl crt a", "bind unix@/run/calls", "bind :::443 ssl crt b", "a-later-keyword on",
		},
		"backend": {
			"http-request set-header Host bots.internal", "http-request set-dst var(txn.a)", "http-send-name-header X-Server", "disabled",
			"balance url_param room", "stick on path", "use-server b if { path_beg /ws/b }", "retries often", "filter bwlim-in a",
			"server c 192.0.2.3:80 send-proxy-v2", "server c 192.0.2.3:80 proto h2", "server c 192.0.2.3:443 ssl sni req.hdr(host)",
			"server c 192.0.2.3:443 ssl alpn h2", "server c 192.0.2.3:80 source 192.0.2.9", "server c 192.0.2.3:80 a-later-keyword",
		},
		"listen other": {"bind :8443 ssl crt a\n default_backend bots"},
	} {
		for _, line := range lines {
			assertStopsAtLine10(t, withLine(section, line))
		}
	}
	dir := t.TempDir()
	for _, name := range []string{"a.pem", "b.pem"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	const listen = "\n\n\n\n\n\n\nlisten calls\n server b 192.0.2.2:80\n"
	for _, bind := range []string{":443 ssl crt a accept-proxy", ":443 ssl crt a crt b", ":443,:8443 ssl crt a", ":443 ssl crt " + dir} {
		assertStopsAtLine10(t, listen+"bind "+bind)
	}
	const frontend = "\n\n\n\n\nbackend bots\n server b 192.0.2.2:80\nfrontend calls\n bind :80\n"
	assertStopsAtLine10(t, frontend+"use_backend bots if { path_beg /ws/session- }")
	assertStopsAtLine10(t, frontend+"use_backend bots if { path_beg /ws /front%20desk }")
	assertStopsAtLine10(t, frontend+"http-request set-path /ws if { path_beg /old }\n use_backend bots if { path_beg /ws }")
}

func assertStopsAtLine10(t *testing.T, config string) {
	t.Helper()
	_, err := Import{DropAccessRules: true}.read(config)
	if !assert.Error(t, err, config) {
		return
	}
	assert.Regexp(t, "converted: line 10: .*--drop-unconverted", err.Error(), config)
	assert.NotContains(t, err.Error(), "s3cret")

	p, err := Import{DropUnconverted: true}.read(config)
	require.NoError(t, err, config)
	assert.Regexp(t, "line 10: ", p.Skipped, config)
	assert.Regexp(t, "line 10: this is not converted", p.Warnings, config)
}

func TestHarmlessLineIsListed(t *testing.T) {
	t.Parallel()
	for section, lines := range map[string][]string{
		"global": {
			"log /dev/log local0", "chroot /var/lib/haproxy", "stats timeout 30s", "tune.ssl.default-dh-param 2048", "ssl-default-bind-options no-sslv3",
			"ocsp-update.mode on", "no-memory-trimming", "harden.reject-privileged-ports.tcp on",
		},
		"defaults": {
			"option httplog", "option\tdontlognull", "errorfile 400 /a", "timeout client 50000", "option http-server-close", "maxconn 3000",
			"option forwardfor except 127.0.0.0/8", "option originalto\nno option originalto", "balance uri\nbalance roundrobin", "option http-use-htx",
		},
		"frontend": {
			"http-request set-header X-Forwarded-Proto https if { ssl_fc }", "http-request set-header X-Forwarded-Proto http if !{ ssl_fc }",
			"http-request set-header X-Real-IP %[src]", "http-request del-header X-Forwarded-For", "http-request set-header X-A b if METH_POST",
			"http-request set-var(txn.a) src", "http-request track-sc0 src", "http-request capture req.hdr(Host) len 9", "tcp-request inspect-delay 5s",
			"http-response set-header Strict-Transport-Security max-age=1", "redirect scheme https code 301 if !{ ssl_fc }",
			`reqadd X-Forwarded-Proto:\ https`, "http-request del-header X-Forwarded-Host", "http-request set-header Connection %[req.hdr(Connection)]",
			"bind :::443 v6only ssl crt a", "bind quic4@:443 ssl crt a", "monitor-uri /up", "compression algo gzip", "acl unused path_end .css",
		},
		"backend":         {"balance source", "cookie S insert", "stick on src", "http-reuse safe", "option tcp-check"},
		"backend web":     {"http-request set-path /a", "a-later-keyword on"},
		"defaults unused": {"option originalto\ndefaults"},
	} {
		for _, line := range lines {
			p, err := Import{}.read(withLine(section, line))
			require.NoError(t, err, line)
			assert.Regexp(t, "line 10: ", append(p.Skipped, p.BuiltIn...), line)
		}
	}
}

func TestSchemeThatIsSetBehindABalancerNamesTheSetting(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"http-request set-header X-Forwarded-Proto https", `reqadd X-Forwarded-Proto:\ https`} {
		p, err := Import{}.read("listen calls\n bind :8080\n server b 192.0.2.2:80\n" + line)
		require.NoError(t, err, line)
		assert.Regexp(t, "line 4: set CALLGATE_FORWARDED_FROM", p.Warnings, line)
	}
}

func TestListenerThatRedirectsToTLSIsNoSecondListener(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"scheme https", "location https://calls.test/", "prefix https://calls.test"} {
		_, err := Import{}.read(withLine("frontend plain", "bind :80\n bind :8080\n default_backend bots\n http-request redirect "+how))
		assert.NoError(t, err, how)
	}
}

func TestGapInAnotherServicesBackendOffersToLeaveThatOut(t *testing.T) {
	t.Parallel()
	config := withLine("frontend", "use_backend login if { path_beg /auth }\nbackend login\n server l 192.0.2.9:80 send-proxy")
	_, err := Import{}.read(config)
	assert.ErrorContains(t, err, "if no call goes to login, give --backend bots")
	_, err = Import{Backend: "bots"}.read(config)
	assert.NoError(t, err)
}

func TestOneFlagDoesNotStandForTheOther(t *testing.T) {
	t.Parallel()
	config := withLine("frontend", "http-request deny if { urlp(a) b }\n option originalto")
	_, err := Import{}.read(config)
	assert.Regexp(t, "line 10: .*--drop-access-rules.*\n.*line 11: .*--drop-unconverted", err)
	_, err = Import{DropUnconverted: true}.read(config)
	assert.ErrorContains(t, err, "--drop-access-rules")
}

func TestCheckThatCallgateCannotRepeatBecomesAConnection(t *testing.T) {
	t.Parallel()
	const get = "\noption httpchk GET /up"
	for lines, want := range map[string]string{
		"http-check send hdr Upgrade websocket" + get:        "connect",
		"http-check expect status 426" + get:                 "connect",
		"http-check expect status 200,404" + get:             "connect",
		"http-check expect rstatus ^[234]" + get:             "connect",
		"http-check expect ! rstatus ^5" + get:               "connect",
		"http-check send meth POST body a" + get:             "connect",
		"http-check send hdr X-A %[env(A)]" + get:            "connect",
		"http-check connect port 81" + get:                   "connect",
		"server c 192.0.2.3:80 check port 81" + get:          "connect",
		"option httpchk POST /up":                            "connect",
		"server c 192.0.2.3:80 check port 80" + get:          "status",
		"http-check expect status 200-399" + get:             "status",
		"http-check expect rstatus (2|3)[0-9][0-9]" + get:    "status",
		"http-check expect string ok" + get:                  "status",
		"http-check expect string \"fleet_available\"" + get: "",
	} {
		p, err := Import{}.read(withLine("backend", lines))
		require.NoError(t, err, lines)
		assert.Equal(t, want, p.get("CHECK_EXPECT"), lines)
		assert.Equal(t, want == "connect", p.get("CHECK_PATH") == "", lines)
		warns := strings.Contains(strings.Join(p.Warnings, "\n"), "line 10: a probe")
		assert.Equal(t, want == "connect", warns, lines)
	}
}

func TestServerKeepsThePortAndTheNameThatHAProxyWouldUse(t *testing.T) {
	t.Parallel()
	p, err := Import{}.read("global\n ssl-server-verify none\nlisten calls\n bind :8080\n default-server send-proxy ssl\n" +
		" server a 192.0.2.1 no-send-proxy\n server b 192.0.2.2:1 no-send-proxy verify required verifyhost b.test")
	require.NoError(t, err)
	assert.Equal(t, fleetsHeader+"server a 192.0.2.1:8080 ssl verify none\nserver b 192.0.2.2:1 ssl verify required sni str(b.test)\n", p.fleets)
}

func TestValueThatNoSettingTakesNamesItsLine(t *testing.T) {
	t.Parallel()
	_, err := Import{}.read(withLine("global", "stats socket /run/a mode rw"))
	assert.ErrorContains(t, err, "line 10 cannot be converted, so change it: CALLGATE_ADMIN_SOCKET_MODE")
}
