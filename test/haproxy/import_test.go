package haproxy_test

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	commands "callgate/internal/adminapi/haproxy"
	"callgate/test/harness"
	"callgate/test/testenv/nameserver"
)

func (s *site) awaitHealth(name, health string) {
	s.T.Helper()
	s.ingress.AwaitFleet(name, "is "+health, func(v harness.FleetView) bool { return v.Health == health })
}

func TestImportOfAPlainBindWithVariablesAndAPath(t *testing.T) {
	s := newSite(t)
	s.write(`frontend calls
 bind "${LISTEN}"
 use_backend "${POOL-bots}" if { path_beg /socket }
backend bots
 server b BOTS check`)
	assert.Contains(t, s.importWith().Stderr, "line 7: the environment variable LISTEN is not set")
	s.environ = []string{"LISTEN=" + harness.Loopback(s.port)}
	s.start()
	assert.Subset(t, strings.Fields(s.imported("callgate.env")), []string{
		"CALLGATE_TLS=off", "CALLGATE_ROUTES=/socket", "CALLGATE_CHECK_EXPECT=connect", "CALLGATE_HTTPS_ADDR=" + harness.Loopback(s.port),
	})
	s.compare(attempt{reaches: "bots", path: "/socket"}, attempt{reaches: "bots", path: "/socket/a?b=c"}, attempt{})
}

func TestImportChoosesAmongSeveralFrontendsAndBackends(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		rules    string
		flags    []string
		attempts []attempt
	}{
		"by the header":  {"acl up hdr(Upgrade) -i WebSocket\n use_backend bots if up\n default_backend web", nil, []attempt{{reaches: "bots", path: "/any"}}},
		"by its absence": {"use_backend web unless { hdr(Upgrade) -i websocket }" + toBots, nil, []attempt{{reaches: "bots"}}},
		"by the path":    {"use_backend bots if { path_beg /ws/ }\n default_backend web", nil, []attempt{{reaches: "bots"}, {reaches: "web", path: "/a"}}},
		"by the flags": {
			"use_backend bots if { path_beg /b }\n default_backend web", []string{"--frontend", "calls", "--backend", "bots"},
			[]attempt{{reaches: "bots", path: "/b/1"}, {reaches: "web"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.write(fmt.Sprintf("frontend site\n bind %s\n default_backend web\n", harness.SpareAddress(t)) + guarded + c.rules)
			if c.flags != nil {
				assert.Contains(t, s.importWith().Stderr, "--frontend site --backend web; --frontend calls --backend web; --frontend calls --backend bots")
			}
			s.start(c.flags...)
			assert.Contains(t, s.imported("callgate.env"), "HTTPS_ADDR="+harness.Loopback(s.port))
			s.compare(c.attempts...)
		})
	}
}

func TestImportedProbesRetriesAndDrainsChooseHAProxysServer(t *testing.T) {
	s := newSite(t)
	s.write(fmt.Sprintf(`global
 stats socket DIR/admin.sock
listen calls
 bind BIND
 option httpchk GET /healthz
 retry-on conn-failure 500
 option redispatch 1
 default-server check inter 200ms fall 1 rise 1
 timeout check 30s
 server failing %s
 server unhealthy WEB
 server b BOTS
 server idle %s weight 0
 server spare %s backup`, s.bot("failing", http.StatusInternalServerError, "/healthz"),
		s.bot("idle", http.StatusSwitchingProtocols, "/healthz"), s.bot("spare", http.StatusSwitchingProtocols, "/healthz")))
	assert.Contains(t, s.importWith().Stdout, "idle had weight 0, so it starts drained")
	require.NoError(t, os.RemoveAll(filepath.Join(s.Dir, "out")))

	s.env = harness.Env{"ADMIN_SOCKET": filepath.Join(s.Dir, "ours.sock")}
	s.start()
	s.awaitHealth("unhealthy", "down")
	s.awaitHealth("b", "up")
	theirs := socket(filepath.Join(s.Dir, "admin.sock"))
	harness.Wait(t, "HAProxy's socket answers", theirs.answers)
	harness.Wait(t, "HAProxy has probed", func() bool {
		states := table(t, theirs.ask(t, "show stat"), "svname", "status")
		return slices.Contains(states, "unhealthy DOWN") && slices.Contains(states, "b UP")
	})
	s.compare(slices.Repeat([]attempt{{reaches: "bots"}}, 4)...)
	require.Zero(t, s.ingress.Run("ready", "idle").Code)
	s.ingress.AwaitFleet("idle", "is ready", func(v harness.FleetView) bool { return v.State == "ready" })
}

func TestACheckByUpgradeBecomesConnectProbes(t *testing.T) {
	s := newSite(t)
	s.write(`listen calls
 bind BIND
 option httpchk GET /ws HTTP/1.1\r\nHost:\ bots\r\nConnection:\ Upgrade\r\nUpgrade:\ websocket
 http-check expect status 101
 server b BOTS check`)
	assert.Regexp(t, "line 8: .*CHECK_EXPECT=connect", s.importWith().Stdout)
	require.NoError(t, os.RemoveAll(filepath.Join(s.Dir, "out")))

	s.write(`listen calls
 bind BIND
 option httpchk
 http-check send meth GET uri /ws ver HTTP/1.1 hdr Host bots hdr Connection Upgrade hdr Upgrade websocket hdr Sec-WebSocket-Key dGhlIHNhbXBsZSBub25jZQ==
 http-check expect status 101
 server b BOTS check`)
	s.start()
	s.awaitHealth("b", "up")
	s.compare(attempt{reaches: "bots"})
}

func TestARewrittenPathStopsTheImportUnlessAFlagGoesOn(t *testing.T) {
	s := newSite(t)
	s.write(`frontend calls
 bind BIND
 use_backend bots if { path_beg /voice }
backend bots
 http-request replace-path /voice(/)?(.*) /\2
 server b BOTS`)
	result := s.importWith()
	require.NotZero(t, result.Code)
	assert.Regexp(t, "line 10: http-request replace-path .*serve that path on the bots.*--drop-unconverted", result.Stderr)
	assert.NoDirExists(t, filepath.Join(s.Dir, "out"))

	s.start("--drop-unconverted")
	s.compare(attempt{reaches: "bots", path: "/voice/a"})
}

func TestImportedServerTemplateFindsHAProxysServers(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"bots.test:PORT", "_ws._tcp.bots.test"} {
		t.Run(name, func(t *testing.T) {
			s, names := newSite(t), nameserver.Start(t)
			port := netip.MustParseAddrPort(s.bot("bots", http.StatusSwitchingProtocols, "")).Port()
			names.Set("bots.test", "127.0.0.1")
			names.SetSRV("_ws._tcp.bots.test", net.SRV{Target: "bots.test.", Port: port, Weight: 1})
			s.write(fmt.Sprintf("resolvers dns\n nameserver one %s\nlisten calls\n bind BIND\n"+
				" server-template pod- 3 %s resolvers dns resolve-prefer ipv4 init-addr none", names.Addr, strings.Replace(name, "PORT", fmt.Sprint(port), 1)))
			s.start()
			for _, addr := range []string{harness.Loopback(s.port), s.ingress.HTTPS} {
				harness.Wait(t, "the name is looked up", func() bool { return s.place(addr, attempt{}) == "bots" })
			}
			assert.Len(t, s.ingress.Views(), 1)
		})
	}
}

func TestImportedSocketKeepsItsModeAndLevel(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"", "level user", "level operator", "level admin"} {
		t.Run(level, func(t *testing.T) {
			s := newSite(t)
			s.write("global\n stats socket DIR/theirs.sock mode 600 " + level + "\nlisten calls\n bind BIND\n server b BOTS")
			theirs, ours := socket(filepath.Join(s.Dir, "theirs.sock")), socket(filepath.Join(s.Dir, "ours.sock"))
			s.env = harness.Env{"ADMIN_SOCKET": string(ours)}
			s.start()
			info, err := os.Stat(string(ours))
			require.NoError(t, err)
			assert.Equal(t, os.FileMode(0o600), info.Mode().Perm())

			harness.Wait(t, "HAProxy's socket answers", theirs.answers)
			denied := level != "level admin"
			assert.Equal(t, denied, strings.Contains(theirs.ask(t, "disable server calls/b"), "Permission denied"))
			all := commands.Commands()
			slices.SortStableFunc(all, func(a, b commands.Command) int { return strings.Compare(fmt.Sprint(a.Changes), fmt.Sprint(b.Changes)) })
			for _, command := range all {
				reply := ours.ask(t, command.Name+" calls/b"+map[string]string{"set server": " state drain", "set maxconn server": " 3"}[command.Name])
				assert.Equal(t, denied && command.Changes, strings.Contains(reply, "Permission denied"), command.Name)
				if view := s.ingress.Views()[0]; denied || !command.Changes {
					assert.Equal(t, "ready 16", fmt.Sprint(view.State, " ", view.Cap), command.Name)
				}
			}
		})
	}
}
