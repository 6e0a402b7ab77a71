package operations_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestDrainWaitsForCallsInOldProcessesToo(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	calls := p.Calls(2)
	drain := begin(t, p.Env, harness.Binary(t), "drain", "--wait", "fleet1")
	drain.await("2 calls left")

	p.Upgrade()
	drain.await("2 in old processes")
	status := succeeds(t, p.Run("status"))
	assert.Regexp(t, `fleet1 +up +drain +2 +16 .*2 in old processes`, status)
	assert.Contains(t, status, "Old processes")
	assert.EqualValues(t, 2, p.Metric(`callgate_fleet_calls{fleet="fleet1"}`))
	assert.EqualValues(t, 2, p.Metric(`callgate_fleet_calls_in_old_processes{fleet="fleet1"}`))

	harness.HangUpWhole(t, calls[0])
	drain.await("1 call left")
	harness.HangUpWhole(t, calls[1])
	assert.Zero(t, drain.exitCode())
	assert.Contains(t, drain.printed(), "fleet1 has no calls")
}

func TestDrainStopsWaitingForAFleetThatIsReadyAgain(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	p.Call()
	drain := begin(t, p.Env, harness.Binary(t), "drain", "--wait", "fleet1")
	drain.await("1 call left")
	succeeds(t, p.Run("ready", "fleet1"))
	assert.Equal(t, 1, drain.exitCode())
	assert.Contains(t, drain.printed(), "back in service")
}

func TestRemoveFleetWaitsForItsCalls(t *testing.T) {
	t.Parallel()
	p := serve(t, 0, nil)
	succeeds(t, p.Run("add-fleet", "--name", "east", p.Fleet(fleetsim.Options{}).Addr()))
	call := p.Call()
	remove := begin(t, p.Env, harness.Binary(t), "remove-fleet", "--wait", "east")
	remove.await("1 call left")
	assert.Empty(t, p.Views())
	assert.Regexp(t, `east +- +removed +1 `, succeeds(t, p.Run("status")))

	p.Upgrade()
	remove.await("1 in old processes")
	harness.HangUpWhole(t, call)
	assert.Zero(t, remove.exitCode())
	assert.NotContains(t, succeeds(t, p.Run("status")), "east")
}

func TestCommandsSucceedWhileUpgradesRun(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	var (
		done    atomic.Bool
		running sync.WaitGroup
	)
	defer running.Wait()
	defer done.Store(true)
	running.Go(func() {
		for !done.Load() {
			for _, command := range []string{"drain", "ready"} {
				result := p.Run(command, "fleet1")
				assert.Zero(t, result.Code, result.Stderr)
			}
		}
	})
	for range 5 {
		p.Upgrade()
	}
}

func TestAddFleetFollowsTheLastFleet(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	first := "server fleet1 " + lab.Fleet(fleetsim.Options{}).Addr() + " ssl verify none maxconn 7"
	p := lab.Serve(harness.Env{"FLEETS_FILE": lab.Write("fleets.txt", first)})
	untrusted := harness.NewLab(t).Fleet(fleetsim.Options{}).Addr()

	assert.Contains(t, succeeds(t, p.Run("add-fleet", "--dry-run", untrusted)), "would be added as fleet2")
	assert.Equal(t, []string{"fleet1"}, names(p))

	assert.Contains(t, succeeds(t, p.Run("add-fleet", untrusted)), "no check of its certificate")
	added := p.Views()[1]
	assert.Equal(t, []string{"fleet2", "up"}, []string{added.Name, added.Health})
	assert.Equal(t, 7, added.Cap)
	assert.Contains(t, fails(t, p.Run("add-fleet", untrusted)), "already there, as fleet2")
	assert.Contains(t, fails(t, p.Run("remove-fleet", "fleet1")), "CALLGATE_FLEETS_FILE")
}

func TestAddFleetNamesTheFailedStepAndLeavesNothing(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, urls := lab.Fleets(1)
	// Go's own resolver refuses .onion names without asking any server.
	p := lab.Start(harness.Launch{Env: harness.Env{"FLEETS": urls}, Environ: []string{"GODEBUG=netdns=go"}})
	// A client's port refuses connections, and no other test can take it.
	client, err := net.Dial("tcp", fleets[0].Addr())
	require.NoError(t, err)
	defer client.Close()
	var probes atomic.Int32
	fickle := p.Server(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if probes.Add(1) == 1 {
			_, _ = io.WriteString(w, healthy)
		}
	}))
	for target, says := range map[string]string{
		"fleet.onion":               "DNS step",
		client.LocalAddr().String(): "connect step",
		harness.NewLab(t).Fleet(fleetsim.Options{}).Addr(): "TLS step",
		reporting(p.Lab, "<html>"):                         "health step",
		fickle.URL:                                         "was removed again",
	} {
		assert.Contains(t, fails(t, p.Run("add-fleet", target)), says)
		assert.Equal(t, []string{"fleet1"}, names(p))
	}
}

func TestStatusShowsReasonsReservationsAndRedisTrouble(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	p := lab.Serve(harness.Env{
		"FLEETS":    reporting(lab, healthy) + "," + reporting(lab, "<html>"),
		"REDIS_URL": "redis://:hunter2@" + mute(t),
	})
	p.AwaitFleet("fleet1", "has reported", func(f harness.FleetView) bool { return f.Free == 13 })
	p.AwaitFleet("fleet2", "is down", func(f harness.FleetView) bool { return f.Health == "down" })
	harness.Wait(t, "Redis is out of use", func() bool { return p.Metric("callgate_redis_up") == 0 })
	require.Equal(t, 200, p.API("POST", "/api/v1/fleet/pick", `{"ttl_seconds": 120}`).Status)

	status := succeeds(t, p.Run("status"))
	assert.Regexp(t, `fleet1 +up +ready .* 1 reserved`, status)
	assert.Regexp(t, `fleet2 +down +ready .*HTML page`, status)
	assert.Contains(t, status, "Redis: out of use")
	assert.Contains(t, status, "Certificate for localhost: expires")
	assert.NotContains(t, status, "hunter2")
	assert.Len(t, decode[struct{ Fleets []harness.FleetView }](t, succeeds(t, p.Run("status", "--json"))).Fleets, 2)
	assert.EqualValues(t, 1, p.Metric(`callgate_fleet_reservations{fleet="fleet1"}`))
	assert.EqualValues(t, 1, p.Metric(`callgate_fleet_health_unreadable{fleet="fleet2"}`))
	assert.Contains(t, fails(t, p.Run("drain", "--wait", "fleet1")), "via other ingresses")
}

func TestDrainWaitsForCallsViaOtherIngresses(t *testing.T) {
	t.Parallel()
	program, lab := testenv.Program(t, "redis-server"), harness.NewLab(t)
	port := harness.SparePort(t)
	begin(t, nil, program, "--bind", "127.0.0.1", "--port", fmt.Sprint(port), "--save", "", "--dir", lab.Dir).await("Ready to accept")
	_, urls := lab.Fleets(1)
	env := harness.Env{"FLEETS": urls, "REDIS_URL": "redis://" + harness.Loopback(port)}
	here, call := lab.Serve(env), lab.Serve(env).Call()

	harness.Wait(t, "status shows the other's call", func() bool {
		return strings.Contains(succeeds(t, here.Run("status")), "1 via other ingresses")
	})
	drain := begin(t, here.Env, harness.Binary(t), "drain", "--wait", "fleet1")
	drain.await("1 call left, 1 via other ingresses")
	harness.HangUpWhole(t, call)
	assert.Zero(t, drain.exitCode(), drain.printed())
}

func TestHostShowsAndChecksWorkers(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	workers, err := fleetsim.StartWorkers(2, lab.Dir, fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(workers.Close)
	p := lab.Start(harness.Launch{Args: []string{"host"}, Env: harness.Env{"WORKERS": lab.Dir + "/*.sock"}})
	assert.Regexp(t, `(?s)^WORKER .*2 of 2 workers up`, succeeds(t, p.Run("status")))
	assert.Regexp(t, `(?s)WORKER .*take calls.*take calls`, succeeds(t, p.Run("check")))
	assert.Contains(t, fails(t, p.Run("add-fleet", mute(t))), "CALLGATE_WORKERS")
}

func TestOutsideTextCannotSteerTheTerminal(t *testing.T) {
	t.Parallel()
	const bot = "<b>\x1b[2J\r\n\t\u009b\u202e\x7f"
	const body = `{"status": "<i>\u001b]0;x\u0007\u009b\u202e", "fleet_available": 1}`
	lab := harness.NewLab(t)
	p := lab.Serve(harness.Env{"FLEETS": lab.Fleet(fleetsim.Options{}).URL() + "," + reporting(lab, body)})
	p.AwaitFleet("fleet2", "is down", func(f harness.FleetView) bool { return f.Health == "down" })
	_, err := p.Dial("wss://" + p.HTTPS + "/ws/" + url.PathEscape(bot))
	require.NoError(t, err)
	harness.Wait(t, "the call is listed", func() bool { return strings.Contains(p.API("GET", "/api/v1/calls", "").Body, "fleet1") })

	for command, shows := range map[string]string{
		"calls": `<b>\x1b[2J\r\n\t\u009b\u202e`, "calls --json": `\u009b\u202e`, "status": `<i>\x1b]0;x`, "check": `<i>\x1b]0;x`,
		"check --body " + lab.Write("body", body): `<i>\x1b]0;x`, "add-fleet " + reporting(lab, body): `<i>\x1b]0;x`,
	} {
		result := p.Run(strings.Fields(command)...)
		assert.Contains(t, result.Stdout+result.Stderr, shows, command)
		assert.NotRegexp(t, `[^\n -~]`, result.Stdout+result.Stderr, command)
	}
	assert.Equal(t, bot, decode[[]struct{ Bot string }](t, p.Run("calls", "--json").Stdout)[0].Bot)
}

func TestCommandsSayWhereTheyLooked(t *testing.T) {
	t.Parallel()
	address := mute(t)
	for _, command := range []string{"status", "drain fleet1", "healthcheck"} {
		complaint := fails(t, harness.Run(t, harness.Env{"ADMIN_ADDR": address}, strings.Fields(command)...))
		assert.Contains(t, complaint, address)
		assert.Contains(t, complaint, "CALLGATE_ADMIN_ADDR")
	}
}

func TestShellCompletesFleetNames(t *testing.T) {
	t.Parallel()
	p := serve(t, 2, nil)
	envFile := p.Write("callgate.env", "CALLGATE_ADMIN_ADDR="+p.Admin)
	assert.Regexp(t, `^fleet1\t.*\nfleet2\t`, succeeds(t, harness.Run(t, nil, "__complete", "drain", "--env-file", envFile, "fl")))
	assert.Contains(t, succeeds(t, p.Run("completion", "bash")), "__complete")
}

func TestHelpHasAnExample(t *testing.T) {
	t.Parallel()
	for command := range strings.FieldsSeq("status calls drain ready maint add-fleet remove-fleet check healthcheck") {
		assert.Contains(t, succeeds(t, harness.Run(t, nil, command, "--help")), "Examples:\n  callgate "+command)
	}
}
