package setup

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/test/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	m.Run()
}

func sample(t testing.TB) string {
	t.Helper()
	return read(t, "testdata/haproxy.cfg")
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

// writeAndLoad returns what callgate serve makes of a plan's files.
func writeAndLoad(t *testing.T, p *Plan, dir string) (*config.Settings, []fleet.Spec) {
	t.Helper()
	written, err := p.Write(dir)
	require.NoError(t, err)
	settings, warnings, err := config.Load(config.Serve, written[0], []string{"CALLGATE_STATE_DIR=/state"})
	require.NoError(t, err)
	assert.Empty(t, warnings)
	file, err := settings.ReadFleets()
	require.NoError(t, err)
	return settings, file.Fleets
}

func TestDomainGivesFilesThatServeReadsFromAnyDirectory(t *testing.T) {
	t.Parallel()
	fleets := filepath.Join(t.TempDir(), "list.txt")
	require.NoError(t, os.WriteFile(fleets, []byte("\ufeffa.example\r\nb.example"), 0o600))
	p, err := ForDomain("Calls.Example.com", fleets)
	require.NoError(t, err)

	parent := t.TempDir()
	dir := filepath.Join(parent, "50% of $x #1")
	settings, specs := writeAndLoad(t, p, dir)
	assert.Equal(t, []string{"calls.example.com"}, settings.Domains)
	assert.Len(t, specs, 2)
	unit := read(t, filepath.Join(dir, UnitFile))
	assert.Contains(t, unit, `serve --env-file "`+parent+`/50%% of $$x #1/callgate.env"`)
	assert.NotContains(t, unit, packagedEnv)
}

func TestFleetsFileThatIsAlreadyInPlaceIsUsed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	fleets := filepath.Join(dir, FleetsFile)
	require.NoError(t, os.WriteFile(fleets, []byte("a.example"), 0o600))
	p, err := ForDomain("calls.example.com", fleets)
	require.NoError(t, err)
	_, specs := writeAndLoad(t, p, dir)
	assert.Len(t, specs, 1)
	assert.Equal(t, "a.example", read(t, fleets))
}

func TestBadPoolInAFleetsFileIsRefused(t *testing.T) {
	t.Parallel()
	fleets := filepath.Join(t.TempDir(), FleetsFile)
	require.NoError(t, os.WriteFile(fleets, []byte("a.example\npool b overflow=c"), 0o600))
	_, err := ForDomain("calls.example.com", fleets)
	assert.ErrorContains(t, err, "line 2")
}

func TestExistingFileStopsAllWriting(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, FleetsFile), []byte("mine"), 0o600))
	p, err := ForDomain("calls.example.com", "")
	require.NoError(t, err)
	_, err = p.Write(dir)
	require.ErrorContains(t, err, "already exists")
	assert.Equal(t, "mine", read(t, filepath.Join(dir, FleetsFile)))
	assert.NoFileExists(t, filepath.Join(dir, SettingsFile))
	assert.NoFileExists(t, filepath.Join(dir, UnitFile))
}

func TestImportCarriesListenersTimeoutsAndServers(t *testing.T) {
	t.Parallel()
	p, err := FromHAProxy("testdata/haproxy.cfg", Import{DropUnconverted: true})
	require.NoError(t, err)
	s, specs := writeAndLoad(t, p, t.TempDir())

	assert.Equal(t, []string{"[::]:8443", ":8080", "127.0.0.1:9000", "127.0.0.1:8899"}, []string{s.HTTPSAddr, s.HTTPAddr, s.AdminAddr, s.CertbotAddr})
	assert.Equal(t, []string{"/etc/tls/calls.pem", "/run/haproxy/admin.sock", "bots"}, []string{s.TLSCert, s.AdminSocket, s.BackendName})
	assert.Equal(t, []time.Duration{1500 * time.Millisecond, 4 * time.Second, 24 * time.Hour}, []time.Duration{s.ConnectTimeout, s.ResponseTimeout, s.TunnelTimeout})
	assert.Equal(t, 2, s.Retries)

	east := fleet.Spec{Network: "tcp", TLS: true, CAFile: "/etc/roots/fleet.pem", Interval: 2 * time.Second, Fall: 3, Source: "CALLGATE_FLEETS_FILE"}
	west := east
	east.Name, east.Address, east.SNI, east.Cap = "east", "192.0.2.10:443", "east.example.com", 16
	west.Name, west.Address, west.SkipVerify, west.Cap, west.Disabled = "west", "west.example.com:443", true, 8, true
	assert.Equal(t, []fleet.Spec{east, west}, specs)
}

func TestImportListsWhatItLeavesWithoutSecrets(t *testing.T) {
	t.Parallel()
	p, err := FromHAProxy("testdata/haproxy.cfg", Import{DropUnconverted: true})
	require.NoError(t, err)
	assert.Equal(t, []string{
		"line 2: daemon", "line 9: timeout connect 9s", "line 21: http-request set-header … (" + adviceFor("option originalto") + ")",
		"line 28: server w1 192.0.2.1:80", "line 29: server w2 192.0.2.2:80", "line 30: server w3 192.0.2.3:80",
	}, p.Skipped)
	assert.Equal(t, []string{"line 8: mode http", "line 33: balance leastconn", "line 42: stats enable"}, p.BuiltIn)
	for _, want := range []string{`"strict-sni"`, `line 37: the keyword "weight"`, "moves to 127.0.0.1", "/etc/tls/calls.pem"} {
		assert.Contains(t, strings.Join(p.Warnings, "\n"), want)
	}
}

func TestStatsPasswordBecomesTheToken(t *testing.T) {
	t.Parallel()
	p, err := Import{DropUnconverted: true}.read(sample(t) + `    stats auth 'ops:a$B #"c'`)
	require.NoError(t, err)
	dir := t.TempDir()
	s, _ := writeAndLoad(t, p, dir)
	assert.Equal(t, `a$B #"c`, s.AdminToken)
	assert.Equal(t, ":9000", s.AdminAddr)
	info, err := os.Stat(filepath.Join(dir, SettingsFile))
	require.NoError(t, err)
	assert.Zero(t, info.Mode()&0o007)
}

func TestImportRefusesWhatItWouldGetWrong(t *testing.T) {
	t.Parallel()
	for want, change := range map[string][2]string{
		"is this an HAProxy configuration?": {"global", "http {"},
		"line 2: conditional blocks":        {"daemon", ".if defined(A)"},
		"no frontend has a bind line":       {"bind :::8443", "bind unix@/a"},
		"line 20: bind has no crt":          {"crt calls.pem", "crt-list calls.txt"},
		"line 38: duplicate name east":      {"server west", "server east"},
		"CALLGATE_RETRIES":                  {"retries 2", "retries often"},
	} {
		_, err := Import{}.read(strings.Replace(sample(t), change[0], change[1], 1))
		assert.ErrorContains(t, err, want)
	}
}

// FuzzImportHAProxy holds that an accepted configuration gives a fleets file
// with the same fleets and nothing to warn of.
func FuzzImportHAProxy(f *testing.F) {
	f.Add(sample(f))
	f.Add("defaults d\ntimeout queue 1s\nlisten a from d\nbind :1,:2 ssl crt a\nserver a a:1")
	f.Add(threeBackends + "use_backend a if { path_beg /ws/a }\nuse_backend b if { hdr(host) b.test }\ndefault_backend c")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := Import{DropUnconverted: true}.read(text)
		if err != nil {
			return
		}
		file, err := fleet.ParseFile(p.fleets, "file")
		require.NoError(t, err)
		require.Empty(t, file.Warnings)
		require.NotEmpty(t, file.Fleets)
		require.Len(t, file.Fleets, p.Fleets)
	})
}

func TestStatsPasswordWithACommaDrawsAWarning(t *testing.T) {
	t.Parallel()
	p, err := Import{DropUnconverted: true}.read(sample(t) + "    stats auth ops:first,second")
	require.NoError(t, err)
	assert.Contains(t, strings.Join(p.Warnings, "\n"), "each part of it is a token")
}
