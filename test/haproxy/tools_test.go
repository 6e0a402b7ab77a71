package haproxy_test

import (
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestRunbookRunsUnchanged(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "socat")
	testenv.Program(t, "awk")
	const (
		show = `echo "show stat" | socat - /run/haproxy/admin.sock |
    awk -F, '$1=="cxbcore_wss_fleet" && $2 ~ /^fleet/ {print $2, $18, "scur="$5, "slim="$6}'`
		drain = `echo "set server cxbcore_wss_fleet/fleet1 state drain" | socat - /run/haproxy/admin.sock`
		ready = `echo "set server cxbcore_wss_fleet/fleet1 state ready" | socat - /run/haproxy/admin.sock`
	)
	ingress, admin, _ := serve(t, 2)
	// socat gives up on a reply after half a second, which a busy machine can take.
	shell := func(line, want string) {
		t.Helper()
		line = strings.ReplaceAll(line, "/run/haproxy/admin.sock", string(admin))
		var got string
		defer func() { assert.Equal(t, want, got) }()
		harness.Wait(t, "the line prints what it should", func() bool { got = run(t, "sh", "-c", line); return got == want })
	}

	calls := ingress.Calls(4)
	shell(show, "fleet1 UP scur=2 slim=2\nfleet2 UP scur=2 slim=2\n") // column 6 is really smax
	shell(drain, "\n")
	calls = append(calls, ingress.Calls(2)...)
	shell(show, "fleet1 DRAIN scur=2 slim=2\nfleet2 UP scur=4 slim=4\n")
	shell(ready, "\n")
	calls = append(calls, ingress.Call())
	shell(show, "fleet1 UP scur=3 slim=3\nfleet2 UP scur=4 slim=4\n")
	harness.HangUpWhole(t, calls...)
}

func TestExporterReadsTheSocketAndTheCSV(t *testing.T) {
	t.Parallel()
	exporter := testenv.Program(t, "prometheus-haproxy-exporter")
	ingress, admin, fleets := serve(t, 2)
	fleets[1].Die()
	ingress.AwaitFleet("fleet2", "is down", func(f harness.FleetView) bool { return f.Health == "down" })
	ingress.Calls(3)

	for _, uri := range []string{"unix:" + string(admin), "http://" + ingress.Admin + "/stats;csv"} {
		address := harness.SpareAddress(t)
		background(t, exporter, "--web.listen-address="+address, "--haproxy.scrape-uri="+uri, "--haproxy.timeout=30s")
		request, err := http.NewRequest(http.MethodGet, "http://"+address+"/metrics", nil)
		require.NoError(t, err)
		var scrape harness.Response
		harness.Wait(t, "the exporter answers", func() bool { scrape, err = ingress.Do(request); return err == nil })

		for _, series := range []string{
			`haproxy_up 1`,
			`haproxy_exporter_csv_parse_failures_total 0`,
			`haproxy_frontend_current_sessions{frontend="wss"} 3`,
			`haproxy_backend_up{backend="cxbcore_wss_fleet"} 1`,
			`haproxy_server_up{backend="cxbcore_wss_fleet",server="fleet1"} 1`,
			`haproxy_server_up{backend="cxbcore_wss_fleet",server="fleet2"} 0`,
			`haproxy_server_current_sessions{backend="cxbcore_wss_fleet",server="fleet1"} 3`,
			`haproxy_server_limit_sessions{backend="cxbcore_wss_fleet",server="fleet1"} 16`,
		} {
			assert.Contains(t, scrape.Body, "\n"+series+"\n", uri)
		}
		if strings.HasPrefix(uri, "unix:") {
			assert.Regexp(t, `\nhaproxy_version_info\{.*version="2\.6\.0-callgate-`, scrape.Body)
		}
	}
}

func TestHatopFollowsTheFleets(t *testing.T) {
	t.Parallel()
	hatop, program := testenv.Program(t, "hatop"), testenv.Program(t, "tmux")
	ingress, admin, _ := serve(t, 2)
	tmux := func(args ...string) string {
		return run(t, program, append([]string{"-f", "/dev/null", "-S", filepath.Join(ingress.Dir, "tmux")}, args...)...)
	}
	// hatop exits if a reply takes a second, which it can on a busy machine.
	tmux("new-session", "-d", "-x", "120", "-y", "30", "sh", "-c", `for try in 1 2 3 4 5; do "$0" -i 1 -s "$1"; done`, hatop, string(admin))
	t.Cleanup(func() { tmux("kill-server") })
	shows := func(pattern string) {
		t.Helper()
		var screen string
		defer func() { assert.Regexp(t, pattern, screen) }()
		harness.Wait(t, "hatop shows "+pattern, func() bool {
			screen = tmux("capture-pane", "-p")
			return regexp.MustCompile(pattern).MatchString(screen)
		})
	}

	shows(`Callgate Version: 2\.6\.0`)
	shows(`fleet1 +1 UP +L7OK`)
	admin.ask(t, "disable server "+backend+"/fleet1")
	ingress.Calls(3)
	shows(`fleet1 +1 MAINT`)
	shows(`fleet2 +1 UP +L7OK .* 3 +3 +16 +3`)
}
