package registry_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// edit gives the fleets file new lines, and has the process read them.
func edit(p *harness.Process, lines ...string) {
	p.T.Helper()
	before := len(p.Logged("reloaded"))
	require.NoError(p.T, os.WriteFile(p.Env["FLEETS_FILE"], []byte(strings.Join(lines, "\n")), 0o600))
	p.Signal(syscall.SIGHUP)
	harness.Wait(p.T, "the list is read again", func() bool { return len(p.Logged("reloaded")) > before })
}

// smallFleets returns the settings for fleets that have a cap of 2.
func smallFleets(lab *harness.Lab, lines ...string) harness.Env {
	file := filepath.Join(harness.ShortDir(lab.T), "fleets")
	require.NoError(lab.T, os.WriteFile(file, []byte(strings.Join(lines, "\n")), 0o600))
	return harness.Env{"FLEETS_FILE": file, "MAXCONN": "2", "QUEUE_TIMEOUT": "100ms"}
}

func twoFleets(t *testing.T) (lab *harness.Lab, x, y *fleetsim.Server) {
	lab = harness.NewLab(t)
	return lab, lab.Fleet(fleetsim.Options{}), lab.Fleet(fleetsim.Options{})
}

func viewOf(p *harness.Process, fleet *fleetsim.Server) harness.FleetView {
	p.T.Helper()
	for _, view := range p.Views() {
		if view.URL == fleet.URL() {
			return view
		}
	}
	require.FailNow(p.T, "the fleet is not listed", fleet.URL())
	return harness.FleetView{}
}

func ask(p *harness.Process, method, path, body string) {
	p.T.Helper()
	response := p.API(method, path, body)
	require.Less(p.T, response.Status, 300, response.Body)
}

func addFleet(p *harness.Process, fleet *fleetsim.Server) {
	p.T.Helper()
	ask(p, "POST", "/api/v1/fleets", fmt.Sprintf(`{"url":%q}`, fleet.URL()))
}

func capFleet(p *harness.Process, name string, fleet *fleetsim.Server, limit int) {
	p.T.Helper()
	ask(p, "PUT", "/api/v1/fleets/"+name, fmt.Sprintf(`{"url":%q,"maxconn":%d}`, fleet.URL(), limit))
}

// answered returns how many of n calls at once get through.
func (g group) answered(n int) int {
	calls, _ := g[0].Burst(g.urls(n)...)
	return len(calls)
}

func TestDrainAndCapStayWithTheAddressAndNotTheName(t *testing.T) {
	t.Parallel()
	lab, x, y := twoFleets(t)
	p := serve(lab, smallFleets(lab, x.URL(), "fleet2="+y.URL()))
	setState(p, "fleet1", "drain")
	capFleet(p, "fleet1", x, 3)
	setState(p, "fleet2", "drain")
	capFleet(p, "fleet2", y, 5)

	edit(p, "fleet1="+lab.Fleet(fleetsim.Options{}).URL(), "east="+x.URL(), lab.Fleet(fleetsim.Options{}).URL())
	edit(p, "east="+x.URL(), "fleet1="+p.Views()[0].URL)
	z := lab.Fleet(fleetsim.Options{})
	addFleet(p, z)
	named, added := viewOf(p, x), viewOf(p, z)
	assert.Equal(t, "east drain 3", fmt.Sprint(named.Name, " ", named.State, " ", named.Cap))
	assert.Equal(t, "fleet2 ready 2", fmt.Sprint(added.Name, " ", added.State, " ", added.Cap))
}

func TestCallsOfARemovedFleetCountOnlyWhenItReturns(t *testing.T) {
	t.Parallel()
	lab, x, y := twoFleets(t)
	p := serve(lab, smallFleets(lab))
	addFleet(p, x)
	calls := p.Calls(2)
	ask(p, "DELETE", "/api/v1/fleets/fleet1", "")
	addFleet(p, y)
	assert.Zero(t, viewOf(p, y).Calls)
	addFleet(p, x)
	assert.Equal(t, 2, group{p}.answered(4))
	assert.Equal(t, 2, x.Counters().PeakCalls)
	harness.HangUpWhole(t, calls...)
}

func TestReservationStaysWithItsAddress(t *testing.T) {
	t.Parallel()
	lab, x, y := twoFleets(t)
	x.Occupy(16)
	y.Occupy(15)
	p := serve(lab, smallFleets(lab, x.URL(), y.URL()))
	require.Equal(t, y.URL(), pick(p, longPick).URL)

	require.NoError(t, os.WriteFile(p.Env["FLEETS_FILE"], []byte(y.URL()+"\n"+x.URL()), 0o600))
	p.Upgrade()
	assert.Equal(t, []int{0, 1}, []int{viewOf(p, x).Reserved, viewOf(p, y).Reserved}, "after an upgrade")

	edit(p, x.URL())
	addFleet(p, y)
	p.AwaitReports()
	assert.Equal(t, http.StatusServiceUnavailable, p.API("POST", pickPath, "").Status, "after it was removed and added")
}

func TestListedFleetThatAlsoRegistersIsOneFleet(t *testing.T) {
	t.Parallel()
	lab, x, _ := twoFleets(t)
	p := serve(lab, smallFleets(lab, "east="+x.URL()))
	register(p, "host7", x, 600)
	p.AwaitReports()
	setState(p, "east", "drain")
	assert.Zero(t, group{p}.answered(4))
	setState(p, "east", "ready")
	assert.Equal(t, 2, group{p}.answered(4))
}

func TestShutdownSessionsSparesARemovedFleetWithTheSameNumber(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"reload", "upgrade"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			lab, x, y := twoFleets(t)
			env := smallFleets(lab, x.URL(), y.URL())
			env["ADMIN_SOCKET"] = filepath.Join(lab.Dir, "admin.sock")
			p := serve(lab, env)
			onX, onY := p.Call(), p.Call()
			if how == "upgrade" {
				p.Upgrade()
			}
			edit(p, y.URL())

			conn, err := net.Dial("unix", env["ADMIN_SOCKET"])
			require.NoError(t, err)
			defer conn.Close()
			_, err = io.WriteString(conn, "shutdown sessions server cxbcore_wss_fleet/fleet1\n")
			require.NoError(t, err)
			harness.Wait(t, "the call on y has ended", func() bool { return y.Counters().Calls == 0 })
			<-onY.Done()
			harness.HangUpWhole(t, onX)
		})
	}
}

func TestRegisteredHostKeepsWhatTheOperatorSet(t *testing.T) {
	t.Parallel()
	lab, x, _ := twoFleets(t)
	p := lab.Serve(nil)
	renew := func() {
		ask(p, "PUT", "/api/v1/fleets/host", fmt.Sprintf(`{"url":%q,"maxconn":16,"ttl_seconds":600}`, x.URL()))
	}
	renew()
	setState(p, "host", "drain")
	capFleet(p, "host", x, 2)
	renew()
	assert.Equal(t, 2, viewOf(p, x).Cap, "after a renewal")
	ask(p, "DELETE", "/api/v1/fleets/host", "")
	renew()
	assert.Equal(t, "drain 2", fmt.Sprint(viewOf(p, x).State, " ", viewOf(p, x).Cap), "after a restart")
}

func TestIngressesKeepOneCapWhateverTheyCallAFleet(t *testing.T) {
	t.Parallel()
	for name, lists := range map[string][2]string{
		"another order":            {"X\nY", "Y\nX"},
		"swapped names":            {"a=X\nb=Y", "a=Y\nb=X"},
		"halfway through a rename": {"a=Y", "a=X\nb=Y"},
		"private and public":       {"a=X\nY", "a=PUBLIC\nb=Y"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			whileRedisKeepsUp(t, func(lab *harness.Lab) (group, func()) {
				fleets, _ := fleetsWithFree(lab, 3, 2)
				x, y, url := fleets[0], fleets[1], startRedis(t).url()
				urls := strings.NewReplacer("X", x.URL(), "Y", y.URL(), "PUBLIC", strings.Replace(x.URL(), "127.0.0.1", "localhost", 1))
				var g group
				for _, list := range lists {
					g = append(g, serveShared(lab, 1, url, smallFleets(lab, urls.Replace(list)))...)
				}
				first, rest := group{g[0]}.answered(1), g.answered(8)
				for _, p := range g {
					// Until a fleet's next report, another ingress's call that was still being set up makes it look larger.
					harness.Wait(t, "the reports show the calls", func() bool {
						return g.wentAlone() || !slices.ContainsFunc(p.Views(), func(v harness.FleetView) bool {
							return v.Calls != 2 || v.URL == y.URL() && v.Free != 0 || v.URL != y.URL() && v.Free != 1
						})
					})
				}
				picks := g.post(4, pickPath, longPick)
				return g, func() {
					assert.Equal(t, []int{4, 2, 2}, []int{first + rest, x.Counters().PeakCalls, y.Counters().PeakCalls})
					assert.Equal(t, map[int]int{200: 1, 503: 3}, picks, "x has one worker left")
					for _, p := range g {
						assert.Zero(t, p.Metric("callgate_ledger_disagreements_total"))
					}
				}
			})
		})
	}
}

func TestDrainWaitsForACallThatAnotherIngressNumbersDifferently(t *testing.T) {
	t.Parallel()
	lab, x, y := twoFleets(t)
	url := startRedis(t).url()
	a := serveShared(lab, 1, url, smallFleets(lab, x.URL(), y.URL()))[0]
	b := serveShared(lab, 1, url, smallFleets(lab, y.URL(), x.URL()))[0]
	call := a.Call()
	b.AwaitFleet("fleet2", "has the call", func(v harness.FleetView) bool { return v.Calls == 1 })

	drained := make(chan harness.Result, 1)
	go func() { drained <- b.Run("drain", "--wait", "fleet2") }()
	awaitState(a, "fleet1", "drain")
	assert.Empty(t, drained)
	harness.HangUpWhole(t, call)
	assert.Zero(t, (<-drained).Code)
}

func TestFleetsAddedWhileRedisIsAwayAreBothKept(t *testing.T) {
	t.Parallel()
	lab, x, y := twoFleets(t)
	store := startRedis(t)
	g := serveShared(lab, 2, store.url(), harness.Env{})
	store.Kill()
	g.awaitRedis(0)
	addFleet(g[0], x)
	addFleet(g[1], y)
	store.start()
	for _, p := range g {
		harness.Wait(t, "both fleets are listed", func() bool { return len(p.Views()) == 2 })
		assert.NotEqual(t, viewOf(p, x).Name, viewOf(p, y).Name)
	}
}

func TestStaleCountsInRedisHoldNoCall(t *testing.T) {
	t.Parallel()
	lab, x, y := twoFleets(t)
	store := startRedis(t)
	p := serveShared(lab, 1, store.url(), smallFleets(lab, x.URL(), y.URL()))[0]
	setState(p, "fleet2", "drain")
	p.Calls(2)
	setState(p, "fleet2", "ready")
	edit(p, y.URL())
	p.Call()

	for i := range 20 {
		orphan := redis.Z{Score: float64(time.Now().Add(time.Hour).UnixMilli()), Member: i}
		require.NoError(t, store.client().ZAdd(t.Context(), "callgate:v1:reserved:fleet1", orphan).Err())
	}
	p.Call()
	assert.Equal(t, 2, y.Counters().Calls)
	assert.Zero(t, p.Metric("callgate_ledger_disagreements_total"))
}
