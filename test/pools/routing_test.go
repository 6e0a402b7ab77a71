package pools_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv/nameserver"
)

// example is a site with two kinds of bot, a canary, stock bots in a cloud, and staging.
// Support has four workers, next has one, and the cloud a cap of four.
func example(lab *harness.Lab) (fleets string, env harness.Env) {
	names := nameserver.Start(lab.T)
	names.Set("bots.example.svc", "127.0.0.1")
	staging, err := fleetsim.StartFleet(fleetsim.Options{})
	require.NoError(lab.T, err)
	lab.T.Cleanup(staging.Close)
	sized := func(workers int) string { return lab.Fleet(fleetsim.Options{Workers: workers}).Addr() }
	return fmt.Sprintf(`%s # before any pool line

pool support route=/ws/support,/exotel/support canary=next:10 overflow=cloud
  %s
  server s2 %s ssl maxconn 24

pool next
  %s

pool cloud check-expect=connect maxconn=4
  dns+https://bots.example.svc:%d

pool staging host=staging.example.com rescue=true
  lab=ws://%s
`, sized(16), sized(2), sized(2), sized(1), stockBot(lab, "bots.example.svc"), staging.Addr()), harness.Env{"DNS_SERVER": names.Addr}
}

func TestPoolsHoldThroughAReloadAnUpgradeAndASecondIngress(t *testing.T) {
	t.Parallel()
	lab, port := harness.NewLab(t), harness.SparePort(t)
	harness.StartProgram(t, nil, "redis-server", "--bind", "127.0.0.1", "--port", fmt.Sprint(port), "--save", "").AwaitLog("Ready to accept")
	fleets, env := example(lab)
	env["REDIS_URL"] = "redis://" + harness.Loopback(port)
	a, b := serve(lab, fleets, env), serve(lab, fleets, env)
	both := func(want map[string]int) {
		t.Helper()
		for _, in := range []ingress{a, b} {
			in.awaitCallsByPool(want)
			// Until its next probe, an ingress may count another's new call twice.
			harness.Wait(t, "support's free workers are known", func() bool { return in.pools()["support"].FreeSlots == 4-want["support"] })
		}
	}

	calls := slices.Concat(a.calls(1, "/ws/sales"), a.calls(2, "/ws/support/1"), b.calls(1, "STAGING.example.com:443/ws/support"))
	both(map[string]int{"default": 1, "support": 2, "staging": 1})
	_, err := a.dial("/media/bot")
	assert.Equal(t, http.StatusNotFound, harness.Status(err))
	fleets += "pool media route=/media check-expect=connect\n127.0.0.1:" + strconv.Itoa(stockBot(lab, "127.0.0.1"))
	a.reload(fleets)
	b.reload(fleets)
	calls = slices.Concat(calls, a.calls(1, "/media/bot"), b.calls(2, "/exotel/support"))
	both(map[string]int{"default": 1, "media": 1, "support": 4, "staging": 1})
	assert.EqualValues(t, 1, a.Metric(`callgate_calls_total{outcome="connected",route="media"}`))

	// Support is full, so the stock bots fill to their cap, and then the canary is the last resort.
	calls = append(calls, a.calls(2, "/ws/support")...)
	a.Upgrade()
	both(map[string]int{"default": 1, "media": 1, "support": 4, "staging": 1, "cloud": 2})
	calls = slices.Concat(calls, a.calls(1, "/ws/support"), b.calls(1, "/ws/support"))
	both(map[string]int{"default": 1, "media": 1, "support": 4, "staging": 1, "cloud": 4})
	calls = append(calls, a.calls(1, "/ws/support")...)
	both(map[string]int{"default": 1, "media": 1, "support": 4, "staging": 1, "cloud": 4, "next": 1})
	assert.Equal(t, []int{3, 1}, []int{a.pools()["cloud"].Demand, b.pools()["cloud"].Demand})

	// A fleet that is added at one ingress is in its pool at the other, and after an upgrade.
	added := a.Run("add-fleet", "--pool", "Next", "extra="+lab.Fleet(fleetsim.Options{}).URL())
	require.Zero(t, added.Code, added.Stderr)
	b.AwaitFleet("extra", "is shared", func(harness.FleetView) bool { return true })
	b.Upgrade()
	assert.Equal(t, "next", b.poolOf("extra"))

	decode[struct{}](t, a.API("POST", "/api/v1/fleet/pick", `{"pool": "staging", "ttl_seconds": 600}`))
	b.AwaitFleet("lab", "has the reservation", func(f harness.FleetView) bool { return f.Reserved == 1 })
	assert.Equal(t, []int{1, 1}, []int{a.pools()["staging"].Demand, b.pools()["staging"].Demand}, "a's reservation, and b's call")
	harness.HangUpWhole(t, calls...)
}

func TestABadLineChangesNothingAndAnyEncodingGivesTheSamePools(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, env := example(lab)
	in := serve(lab, fleets, env)
	table := func() string {
		_, pools, _ := strings.Cut(in.Run("status").Stdout, "\nPOOL ")
		pools, _, _ = strings.Cut(pools, "\n\n")
		return pools
	}
	before := table()
	require.Regexp(t, `support +2 +0 +0 +4 +calls on /ws/support, /exotel/support; 10% go to the canary next; overflows to cloud`, before)

	in.reload(strings.Replace(fleets, "pool cloud", "pool cloud overflow=support", 1) + "pool more route=/more")
	in.AwaitLog("line 3: pool support: its overflows form a circle")
	assert.Equal(t, before, table())

	shouted := strings.NewReplacer("/WS/SUPPORT", "/ws/support", "/EXOTEL/SUPPORT", "/exotel/support", "\n", "\r\n").Replace(strings.ToUpper(fleets))
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + shouted)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	in.reload(string(wide))
	require.Len(t, in.Logged("reloaded"), 1)
	assert.Equal(t, before, table())
}

func TestAMovedFleetKeepsItsCallsCapAndDrain(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := "one=" + lab.Fleet(fleetsim.Options{}).URL() + "\n"
	in := serve(lab, "pool a route=/ws/a\n"+fleet+"pool b route=/ws/b\n", harness.Env{"QUEUE_TIMEOUT": "50ms"})
	calls := in.calls(2, "/ws/a")
	assert.Empty(t, in.socket("set maxconn server a/one 3; set server a/one state drain"))

	in.reload("pool a route=/ws/a\npool b route=/ws/b\n" + fleet)
	view := in.Views()[0]
	assert.Equal(t, "b drain 2 3", fmt.Sprint(in.poolOf("one"), " ", view.State, " ", view.Calls, view.Cap))
	assert.Equal(t, "No such server.", in.socket("enable server a/one"))
	assert.Empty(t, in.socket("enable server B/one"))
	assert.Contains(t, in.Run("status").Stdout, "No fleet can take the calls of the pool a\n")

	_, err := in.dial("/ws/a")
	assert.Equal(t, http.StatusServiceUnavailable, harness.Status(err))
	calls = append(calls, in.calls(1, "/ws/b")...)
	_, err = in.dial("/ws/b")
	assert.Equal(t, http.StatusServiceUnavailable, harness.Status(err))
	harness.HangUpWhole(t, calls...)
}

func TestABackupTakesCallsWhenTheOthersAreFullAndStaysInItsBackend(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	addr := func() string { return lab.Fleet(fleetsim.Options{}).Addr() }
	in := serve(lab, fmt.Sprintf("default-server ssl\nserver d %s\npool a route=/ws/a maxconn=1\nserver spare %s backup\nserver main %s\n",
		addr(), addr(), addr()), harness.Env{"QUEUE_TIMEOUT": "30s"})
	first := in.calls(1, "/ws/a")
	in.awaitCallsByPool(map[string]int{"a": 1})
	in.calls(1, "/ws/a")
	in.awaitCallsByPool(map[string]int{"a": 1, "a-backup": 1})

	// A call that waits for a full pool is demand for each pool of its list, and holds up no other pool.
	answered := make(chan error, 1)
	go func() { _, err := in.dial("/ws/a"); answered <- err }()
	harness.Wait(t, "a call waits", func() bool { return in.pools()["a"].Waiting == 1 })
	in.calls(1, "/ws/other")
	assert.Equal(t, poolView{Name: "a-backup", Fleets: 1, Calls: 1, Waiting: 1, Demand: 2}, in.pools()["a-backup"])
	for series, want := range map[string]float64{
		`callgate_pool_demand{pool="a"}`: 2, `callgate_pool_waiting{pool="a"}`: 1, `callgate_pool_calls{pool="a"}`: 1,
		`callgate_pool_calls_total{pool="a"}`: 1, `callgate_pool_free_slots{pool="default"}`: 15, `callgate_pool_waiting{pool="default"}`: 0,
		`callgate_fleet_pool{fleet="spare",pool="a-backup"}`: 1,
	} {
		assert.Equal(t, want, in.Metric(series), series)
	}

	assert.Equal(t, "# name\ncxbcore_wss_fleet\na", in.socket("show backend"))
	var rows []string
	for _, line := range strings.Split(in.socket("show stat a -1 -1"), "\n")[1:] {
		cells := strings.Split(line, ",")
		rows = append(rows, strings.Join(slices.Concat(cells[:3], cells[4:5], cells[19:21], cells[27:29]), " "))
	}
	assert.Equal(t, []string{"a spare 0 1 0 1 3 1", "a main 0 1 1 0 3 2", "a BACKEND 1 3 1 1 3 0"}, rows, "pxname svname qcur scur act bck iid sid")
	assert.Regexp(t, `\n3 a 1 spare .*\n3 a 2 main [^\n]*$`, in.socket("show servers state a"))

	harness.HangUpWhole(t, first...)
	assert.NoError(t, <-answered)
}

func TestOnlyATrustedBalancerMayNameTheHost(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	for from, want := range map[string]string{"127.0.0.0/8": "staging", "192.0.2.0/24": "default"} {
		fleets, _ := lab.Fleets(2)
		in := serve(lab, fleets[0].URL()+"\npool staging host=*.example.com\n"+fleets[1].URL(), harness.Env{"FORWARDED_FROM": from})
		in.calls(1, "/ws/bot", "X-Forwarded-Host", "staging.example.com")
		in.awaitCallsByPool(map[string]int{want: 1})
	}
}
