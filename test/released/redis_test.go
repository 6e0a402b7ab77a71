package released_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// startRedis returns the URL of an empty Redis.
func startRedis(t testing.TB) string {
	t.Helper()
	port := harness.SparePort(t)
	harness.StartProgram(t, nil, "redis-server", "--bind", "127.0.0.1", "--port", fmt.Sprint(port), "--save", "").
		AwaitLog("Ready to accept connections")
	return "redis://" + harness.Loopback(port)
}

func awaitRedis(p *harness.Process) {
	p.T.Helper()
	harness.Wait(p.T, "Redis is in use", func() bool { return p.Metric("callgate_redis_up") == 1 })
}

// eachNaming runs test on a released ingress and one of this tree, which share two fleets
// and a Redis: once with named fleets, and once with unnamed ones.
func eachNaming(t *testing.T, test func(t *testing.T, old, current *harness.Process, fleets []*fleetsim.Server)) {
	against(t, releases, func(t *testing.T, r release) {
		for name, names := range map[string][]string{"unnamed": nil, "named": {"east", "west"}} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				lab, binary := harness.NewLab(t), r.binary(t)
				fleets, _ := lab.Fleets(2)
				env := harness.Env{"FLEETS": list(fleets, names...), "MAXCONN": "3", "QUEUE_TIMEOUT": "100ms", "REDIS_URL": startRedis(t)}
				old, current := serve(lab, binary, env), serve(lab, harness.Binary(t), env)
				awaitRedis(old)
				awaitRedis(current)
				test(t, old, current, fleets)
			})
		}
	})
}

// untilRedisKeepsUp repeats a try that fails while an ingress is without Redis. On a
// busy machine Redis can be slow, and each ingress then counts only its own calls.
func untilRedisKeepsUp(t *testing.T, try func() error, ingresses ...*harness.Process) {
	t.Helper()
	outages := func() (n int) {
		for _, p := range ingresses {
			awaitRedis(p)
			n += len(p.Logged("Redis is out of use"))
		}
		return n
	}
	for range 5 {
		before := outages()
		if err := try(); err == nil || outages() == before {
			assert.NoError(t, err)
			return
		}
	}
	t.Fatal("the ingresses lost Redis in each of 5 tries")
}

func TestOneIngressOfEachReleaseKeepOneCap(t *testing.T) {
	eachNaming(t, func(t *testing.T, old, current *harness.Process, fleets []*fleetsim.Server) {
		held := slices.Concat(old.Calls(1), current.Calls(1))
		untilRedisKeepsUp(t, func() error {
			old.AwaitCalls(2)
			current.AwaitCalls(2)
			answered, statuses := old.Burst(slices.Repeat([]string{old.URL(), current.URL()}, 5)...)
			defer harness.HangUpWhole(t, answered...)
			if want := map[int]int{101: 4, 503: 6}; !maps.Equal(statuses, want) {
				return fmt.Errorf("the calls got %v, not %v", statuses, want)
			}
			for _, fleet := range fleets {
				awaitFleet(current, fleet, "is at its cap", func(v harness.FleetView) bool { return v.Calls == 3 })
			}
			return nil
		}, old, current)
		harness.HangUpWhole(t, held...)
		old.AwaitCalls(0)
		current.AwaitCalls(0)
	})
}

func TestChangesAtEitherReleaseReachTheOther(t *testing.T) {
	eachNaming(t, func(t *testing.T, old, current *harness.Process, fleets []*fleetsim.Server) {
		name := old.Views()[0].Name
		for i, pair := range [][2]*harness.Process{{old, current}, {current, old}} {
			here, there := pair[0], pair[1]
			must(here, "POST", "/api/v1/fleets/"+name+"/drain", "")
			awaitFleet(there, fleets[0], "is drained", func(v harness.FleetView) bool { return v.State == "drain" })

			reservation := reserve(here)
			awaitFleet(there, fleets[1], "has a reservation", func(v harness.FleetView) bool { return v.Reserved == 1 })
			must(there, "DELETE", reservation, "")
			awaitFleet(here, fleets[1], "has no reservation", func(v harness.FleetView) bool { return v.Reserved == 0 })

			must(there, "POST", "/api/v1/fleets/"+name+"/ready", "")
			awaitFleet(here, fleets[0], "is ready", func(v harness.FleetView) bool { return v.State == "ready" })

			socket(here, fmt.Sprintf("set maxconn server cxbcore_wss_fleet/%s %d", name, 5+i))
			awaitFleet(there, fleets[0], "has the new cap", func(v harness.FleetView) bool { return v.Cap == 5+i })

			added := here.Fleet(fleetsim.Options{})
			must(here, "PUT", "/api/v1/fleets/added", fmt.Sprintf(`{"url": %q}`, added.URL()))
			awaitFleet(there, added, "is added", func(v harness.FleetView) bool { return v.Name == "added" })
			must(there, "DELETE", "/api/v1/fleets/added", "")
			harness.Wait(t, "the fleet is removed", func() bool { return len(here.Views()) == 2 })
		}
	})
}

func TestWhatItStoredInRedisStaysInForce(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab, binary := harness.NewLab(t), r.binary(t)
		url := startRedis(t)
		old, want := operate(lab, r, harness.Env{"REDIS_URL": url})
		// Each has an empty state directory, so it knows only what Redis holds.
		env := harness.Env{"FLEETS": old.Env["FLEETS"], "REDIS_URL": url}
		join := func(binary string) *harness.Process {
			p := lab.Start(harness.Launch{Binary: binary, Env: env})
			harness.Wait(t, "the stored changes are in force", func() bool { return maps.Equal(want, settingsByURL(p)) })
			return p
		}
		stop(join(binary)) // which shows that Redis has it all
		stop(old)

		stop(join(harness.Binary(t)))
		join(harness.Binary(t))
	})
}
