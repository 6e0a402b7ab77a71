package haproxy_test

import (
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const weight = "1 (initial 1)\n\n"

func TestSocketIsForItsOwnerAndGroup(t *testing.T) {
	t.Parallel()
	_, admin, _ := serve(t, 1)
	info, err := os.Stat(string(admin))
	require.NoError(t, err)
	assert.Equal(t, fs.ModeSocket|0o660, info.Mode())
}

func TestSocketLeftByACrashIsReplaced(t *testing.T) {
	t.Parallel()
	ingress, admin, _ := serve(t, 1)
	require.Equal(t, "\n\n", admin.ask(t, "set server "+backend+"/fleet1 state drain; set maxconn server "+backend+"/fleet1 5"))
	ingress.Kill()
	require.FileExists(t, string(admin))

	ingress.Serve(harness.Env{"FLEETS_FILE": ingress.Env["FLEETS_FILE"], "STATE_DIR": ingress.Env["STATE_DIR"], "ADMIN_SOCKET": string(admin)})
	assert.Equal(t, []string{"DRAIN 5"}, table(t, admin.ask(t, "show stat -1 4 -1"), "status", "slim"))
}

func TestSocketOfALiveProcessIsLeftAlone(t *testing.T) {
	t.Parallel()
	ingress, admin, _ := serve(t, 1)
	env := ingress.Defaults()
	env["FLEETS_FILE"], env["ADMIN_SOCKET"] = ingress.Env["FLEETS_FILE"], string(admin)
	second := harness.Run(t, env, "serve")
	assert.NotZero(t, second.Code)
	assert.Contains(t, second.Stderr, "CALLGATE_ADMIN_SOCKET")
	assert.Equal(t, weight, admin.ask(t, "get weight "+backend+"/fleet1"))
}

func TestShutdownSessionsEndsOneFleetsCallsInEveryProcess(t *testing.T) {
	t.Parallel()
	ingress, admin, _ := serve(t, 2)
	admin.ask(t, "disable server "+backend+"/fleet2")
	old := ingress.Call()
	ingress.Upgrade()
	recent := ingress.Call()
	admin.ask(t, "disable server "+backend+"/fleet1; enable server "+backend+"/fleet2")
	bystander := ingress.Call()

	require.Equal(t, "\n", admin.ask(t, "shutdown sessions server "+backend+"/fleet1"))
	ingress.AwaitCalls(1)
	<-old.Done()
	<-recent.Done()
	harness.HangUpWhole(t, bystander)
}

func TestMaxconnCapsCalls(t *testing.T) {
	t.Parallel()
	ingress, admin, _ := serve(t, 1)
	admin.ask(t, "set maxconn server "+backend+"/fleet1 2")
	ingress.Calls(2)
	_, err := ingress.Dial(ingress.URL())
	assert.Equal(t, http.StatusServiceUnavailable, harness.Status(err))
	assert.Equal(t, []string{"FRONTEND 2 3 1", "fleet1 2 2", "BACKEND 2 3 1"}, table(t, admin.ask(t, "show stat"), "svname", "slim", "stot", "hrsp_5xx"))

	admin.ask(t, "set maxconn server "+backend+"/fleet1 0")
	assert.Equal(t, 16, ingress.Views()[0].Cap)
}

func TestPipedLinesAllRunWithOrWithoutALastNewline(t *testing.T) {
	t.Parallel()
	_, admin, _ := serve(t, 1)
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: string(admin)})
	require.NoError(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, strings.TrimSpace(strings.Repeat("get weight "+backend+"/fleet1\r\n", 3)))
	require.NoError(t, err)
	require.NoError(t, conn.CloseWrite())
	reply, err := io.ReadAll(conn)
	require.NoError(t, err)
	assert.Equal(t, strings.Repeat(weight, 3), string(reply))
}

func TestCSVOverHTTPKeepsAFleetsTextInItsCell(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	odd := lab.Server(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"status": "a,\"b\"\n\u001b[2J"}`)
	}))
	path := filepath.Join(lab.Dir, "admin.sock")
	ingress := lab.Serve(harness.Env{"FLEETS": odd.URL, "BACKEND_NAME": "bots", "ADMIN_TOKEN": "a-token-for-this-test", "ADMIN_SOCKET": path})
	ingress.AwaitFleet("fleet1", "is down", func(f harness.FleetView) bool { return f.Health == "down" })

	want := []string{"wss FRONTEND OPEN", `bots fleet1 DOWN status is 'a;\'b\'\n\x1b[2J'; not 'ok'`, "bots BACKEND DOWN"}
	columns := []string{"pxname", "svname", "status", "last_chk"}
	assert.Equal(t, want, table(t, socket(path).ask(t, "show stat"), columns...))
	for _, target := range []string{"/stats;csv", "/stats/;csv", "/stats;csv;norefresh", "/stats?stats;csv"} {
		assert.Equal(t, want, table(t, ingress.API(http.MethodGet, target, "").Body, columns...), target)
	}
	assert.Len(t, table(t, ingress.API(http.MethodGet, "/stats;up;csv", "").Body, "svname"), 2)
}

func TestShutdownSessionsSparesTheFleetThatHadTheName(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*harness.Process){
		"reload":  func(p *harness.Process) { p.Signal(syscall.SIGHUP); p.AwaitLog(`"msg":"reloaded"`) },
		"upgrade": (*harness.Process).Upgrade,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ingress, admin, fleets := serve(t, 2)
			admin.ask(t, "disable server "+backend+"/fleet2")
			onFirst := ingress.Call()
			admin.ask(t, "disable server "+backend+"/fleet1; enable server "+backend+"/fleet2")
			onSecond := ingress.Call()

			ingress.Write("fleets", "fleet1="+fleets[1].URL())
			change(ingress)
			ingress.AwaitFleet("fleet1", "has the second fleet's call", func(f harness.FleetView) bool { return f.Calls == 1 })
			require.Equal(t, "\n", admin.ask(t, "shutdown sessions server "+backend+"/fleet1"))
			ingress.AwaitCalls(0)
			<-onSecond.Done()
			harness.HangUpWhole(t, onFirst)
		})
	}
}
