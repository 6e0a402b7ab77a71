package config

import (
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caarlos0/env/v10"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// environ is the least that Serve and Host need, changed by the given settings.
func environ(settings ...string) []string {
	byName := map[string]string{}
	for _, s := range append([]string{"TLS_CERT=cert.pem", "FLEETS=a.example", "WORKERS=/run/a.sock", "STATE_DIR=/state"}, settings...) {
		name, _, _ := strings.Cut(s, "=")
		byName[name] = prefix + s
	}
	return slices.Collect(maps.Values(byName))
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestEverySettingIsInTheManual(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/settings.md")
	require.NoError(t, err)
	fields, err := env.GetFieldParams(new(Settings))
	require.NoError(t, err)
	var names []string
	for _, field := range fields {
		names = append(names, prefix+field.Key)
		assert.Contains(t, string(manual), "| `"+field.Key+"` |")
	}
	assert.ElementsMatch(t, names, slices.Collect(maps.Keys(declarations())))
}

func TestEmptyValueGivesTheDefault(t *testing.T) {
	t.Parallel()
	s, warnings, err := Load(Serve, "", environ("MAXCONN=", "HTTP_ADDR= "))
	require.NoError(t, err)
	assert.Empty(t, warnings)
	assert.Equal(t, 16, s.MaxConn)
	assert.Equal(t, ":80", s.HTTPAddr)
	assert.Equal(t, "/state/admin.sock", s.AdminSocket)
}

func TestValuesAreTypedWhateverTheirCase(t *testing.T) {
	t.Parallel()
	s, _, err := Load(Serve, "", environ("MAXCONN=Auto", "HTTP_ADDR=OFF", "HTTPS_ADDR=*:0", "RETRY_429=Yes", "QUEUE_TIMEOUT=0",
		"CHECK_INTERVAL=250MS", "LOG_LEVEL=WARNING", "PROXY_PROTOCOL_FROM=10.1.2.3/8, ::1,", "API_URL=HTTPS://API.example/v/"))
	require.NoError(t, err)
	assert.Equal(t, Auto, s.MaxConn)
	assert.Empty(t, s.HTTPAddr)
	assert.Equal(t, ":0", s.HTTPSAddr)
	assert.True(t, s.Retry429)
	assert.Zero(t, s.QueueTimeout)
	assert.Equal(t, 250*time.Millisecond, s.CheckInterval)
	assert.Equal(t, slog.LevelWarn, s.LogLevel)
	assert.Equal(t, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128")}, s.ProxyProtocolFrom)
	assert.Equal(t, "https://api.example/v", s.APIURL)
}

func TestBadValueIsNamedWithWhatWasExpected(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]string{
		"MAXCONN=-1":            `CALLGATE_MAXCONN="-1": expected a whole number from 1 to 1000000, or auto`,
		"CHECK_TIMEOUT=20":      `CALLGATE_CHECK_TIMEOUT="20": expected a duration with a unit`,
		"HTTPS_ADDR=443":        `CALLGATE_HTTPS_ADDR="443": expected host:port`,
		"FLEETS=a.example,b:x":  `item 2: "b:x": the port`,
		"DOMAINS=*.example.com": "wildcard",
		"DOMAINS=a.example":     "both set",
		"TLS_CERT=":             "no certificate",
		"ADMIN_ADDR=:8404":      "set CALLGATE_ADMIN_TOKEN",
		"HTTP_ADDR=:443":        "its own port",
	} {
		_, _, err := Load(Serve, "", environ(setting))
		assert.ErrorContains(t, err, want)
	}
}

func TestErrorsShowNoSecret(t *testing.T) {
	t.Parallel()
	for _, line := range []string{
		"CALLGATE_REDIS_URL=http://:hunter2@redis",
		"CALLGATE_HISTORY_URL=mysql://me:hunter2@db/calls",
		"CALLGATE_HISTORY_URL=postgres://db/calls?password=a&hunter2",
		"CALLGATE_HISTORY_URL=host=db password=hunter2",
		"CALLGATE_HISTORY_URL=postgres://me:12/hunter2@db/calls",
		"CALLGATE_HISTORY_URL=postgres://me:a@hunter2@db/calls",
		"CALLGATE_API_URL=https://me:hunter2@api.example",
		"CALLGATE_ADMIN_TOKEN=hunter2\x01",
		`CALLGATE_ADMIN_TOKEN="hunter2`,
		`CALLGATE_ADMIN_TOKEN="a"hunter2`,
		"CALLGATE_ADMIN_TOKEN hunter2",
		"CALLGATE_TLS_KEY='-----BEGIN KEY-----\nhunter2'",
	} {
		_, _, err := Load(Serve, writeFile(t, "A='1\n2'\n"+line), environ())
		require.ErrorContains(t, err, "line 3: ", line)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestTokenSurvivesTheFile(t *testing.T) {
	t.Parallel()
	for written, want := range map[string]string{
		`a$HOME#b${X}\n=`:    `a$HOME#b${X}\n=`,
		`#a`:                 `#a`,
		` a # one # two`:     `a`,
		` # only a comment`:  ``,
		`"a $B #c" # "note"`: `a $B #c`,
		`"a\\\""`:            `a\"`,
		`"a\tb\$\\n"`:        "atb$\\n",
		`'a\$B"'`:            `a\$B"`,
	} {
		s, _, err := Load(Serve, writeFile(t, "\ufeff; note\r\n  export callgate_admin_token ="+written+"\r\n"), environ())
		require.NoError(t, err)
		assert.Equal(t, want, s.AdminToken, written)
	}
}

func TestEnvironmentWinsOverTheFileAndIsLeftAlone(t *testing.T) {
	t.Parallel()
	before := os.Environ()
	s, _, err := Load(Serve, writeFile(t, "CALLGATE_MAXCONN=4\nCALLGATE_RETRIES=7"), environ("MAXCONN=5", "RETRIES="))
	require.NoError(t, err)
	assert.Equal(t, 5, s.MaxConn)
	assert.Equal(t, 7, s.Retries)
	assert.Equal(t, before, os.Environ())
}

func TestDoubtfulSettingsAreWarnedOf(t *testing.T) {
	t.Parallel()
	file := writeFile(t, "CALLGATE_RETRIES=1\nCALLGATE_RETRIES=2\nLOG_LEVEL=debug")
	_, warnings, err := Load(Serve, file, environ("MAX_CONN=4", "FLEETS="))
	require.NoError(t, err)
	require.Len(t, warnings, 4)
	assert.Contains(t, warnings[0], `line 2: "CALLGATE_RETRIES" is set again`)
	assert.Contains(t, warnings[1], "the nearest is CALLGATE_MAXCONN")
	assert.Contains(t, warnings[2], "the nearest is CALLGATE_LOG_LEVEL")
	assert.Contains(t, warnings[3], "no fleets")
}

func TestRoleIgnoresWhatItDoesNotUse(t *testing.T) {
	t.Parallel()
	s, _, err := Load(Host, "", environ("MAXCONN=many", "REDIS_URL=redis://redis", "WORKERS=/run/w-*.sock, HTTP://W:81/"))
	require.NoError(t, err)
	assert.Empty(t, s.RedisURL)
	assert.Equal(t, []string{"/run/w-*.sock", "http://w:81"}, s.Workers)

	s, _, err = Load(Client, "", environ("TLS_CERT=", "MAXCONN=many", "FLEET_CA=ca.pem"))
	require.NoError(t, err)
	assert.Equal(t, "ca.pem", s.FleetCA)

	_, _, err = Load(Client, "", environ("ADMIN_ADDR=nowhere"))
	assert.ErrorContains(t, err, "CALLGATE_ADMIN_ADDR")
}

func TestStateDirectoryFollowsTheUser(t *testing.T) {
	t.Parallel()
	for want, user := range map[string]struct {
		uid int
		xdg string
	}{"/var/lib/callgate": {0, "/xdg"}, "/xdg/callgate": {1, "/xdg"}, "/home/a/.local/state/callgate": {1, ""}} {
		dir, err := defaultStateDir(user.uid, map[string]string{"HOME": "/home/a", "XDG_STATE_HOME": user.xdg})
		require.NoError(t, err)
		assert.Equal(t, want, dir)
	}
}

func TestFleetsAreReadAfreshAndCheckedAcrossBothSettings(t *testing.T) {
	t.Parallel()
	file := writeFile(t, "b.example\n")
	s, _, err := Load(Serve, "", environ("FLEETS_FILE="+file))
	require.NoError(t, err)
	read, err := s.ReadFleets()
	require.NoError(t, err)
	specs := read.Fleets
	require.Len(t, specs, 2)
	assert.Equal(t, "CALLGATE_FLEETS", specs[0].Source)
	assert.Equal(t, "CALLGATE_FLEETS_FILE", specs[1].Source)

	require.NoError(t, os.WriteFile(file, []byte("b.example\nA.example:443"), 0o600))
	_, err = s.ReadFleets()
	assert.ErrorContains(t, err, "line 2: duplicate fleet https://a.example, already in CALLGATE_FLEETS")
}

func TestAnIPv4MappedNetworkCountsAsIPv4(t *testing.T) {
	t.Parallel()
	const mapped = "=::ffff:10.0.0.0/104"
	s, _, err := Load(Serve, "", environ("FORWARDED_FROM"+mapped, "PROXY_PROTOCOL_FROM"+mapped, "REGISTER_FROM"+mapped))
	require.NoError(t, err)
	for _, networks := range [][]netip.Prefix{s.TrustedProxies, s.ProxyProtocolFrom, s.RegisterFrom} {
		assert.Equal(t, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, networks)
	}
}

func TestATokenThatACommaCutsShortDrawsAWarning(t *testing.T) {
	t.Parallel()
	for token, want := range map[string]int{"7Hq2Zr9vLm,x": 1, "x": 0, "7Hq2Zr9vLm, 4Kd8Wn3sPb,": 0} {
		_, warnings, err := Load(Serve, "", environ("ADMIN_TOKEN="+token))
		require.NoError(t, err)
		assert.Len(t, warnings, want, token)
		assert.NotContains(t, strings.Join(warnings, ""), "7Hq2")
	}
}
