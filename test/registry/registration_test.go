package registry_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func register(p *harness.Process, name string, fleet *fleetsim.Server, ttlSeconds int) {
	p.T.Helper()
	body := fmt.Sprintf(`{"url":%q}`, fleet.URL())
	if ttlSeconds > 0 {
		body = fmt.Sprintf(`{"url":%q,"ttl_seconds":%d}`, fleet.URL(), ttlSeconds)
	}
	response := p.API("PUT", "/api/v1/fleets/"+name, body)
	require.Contains(p.T, []int{200, 201}, response.Status, response.Body)
}

func setState(p *harness.Process, name, state string) {
	p.T.Helper()
	require.Equal(p.T, 200, p.API("POST", "/api/v1/fleets/"+name+"/"+state, "").Status)
}

func awaitState(p *harness.Process, name, state string) {
	p.T.Helper()
	p.AwaitFleet(name, "is in state "+state, func(v harness.FleetView) bool { return v.State == state })
}

func awaitGone(p *harness.Process, name string) {
	p.T.Helper()
	harness.Wait(p.T, name+" is gone", func() bool {
		return !slices.ContainsFunc(p.Views(), func(v harness.FleetView) bool { return v.Name == name })
	})
}

func isUp(v harness.FleetView) bool { return v.Health == "up" }

func TestRegisteredFleetTakesCallsFromItsFirstProbeUntilItExpires(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	p := lab.Serve(nil)

	fleet.Freeze()
	register(p, "host1", fleet, 600)
	_, err := lab.Dial(p.URL())
	assert.Equal(t, 503, harness.Status(err), "before any probe has passed")
	fleet.Thaw()
	p.AwaitFleet("host1", "is up", isUp)
	call := p.Call()

	register(p, "host1", fleet, 1)
	awaitGone(p, "host1")
	_, err = lab.Dial(p.URL())
	assert.Equal(t, 503, harness.Status(err))
	assert.Equal(t, 503, p.API("POST", pickPath, "").Status)
	harness.HangUpWhole(t, call)
}

func TestRenewalKeepsADrainAndNeedsNeitherDiskNorRedis(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet, store := lab.Fleet(fleetsim.Options{}), startRedis(t)
	p := serveShared(lab, 1, store.url(), harness.Env{})[0]
	register(p, "host1", fleet, 600)
	setState(p, "host1", "drain")

	store.Kill()
	require.NoError(t, os.RemoveAll(p.Env["STATE_DIR"]))
	require.Equal(t, 507, p.API("POST", "/api/v1/fleets/host1/ready", "").Status, "nothing can be saved")
	register(p, "host1", fleet, 600)
	assert.Equal(t, "drain", p.Views()[0].State)
}

func TestRenewalsAtOneIngressKeepTheFleetAtAnother(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	g := serveShared(lab, 2, startRedis(t).url(), harness.Env{})
	const ttl = 4
	register(g[0], "host1", fleet, ttl)
	g[1].AwaitFleet("host1", "is up", isUp)
	setState(g[1], "host1", "drain")

	for range 2*ttl + 2 {
		time.Sleep(time.Second / 2)
		register(g[0], "host1", fleet, ttl)
	}
	assert.Empty(t, g[1].Logged("registration expired"))
	for _, p := range g {
		awaitState(p, "host1", "drain")
	}
	for _, p := range g {
		awaitGone(p, "host1")
	}
}

func TestAddedFleetsAndDrainsAreSharedAndWrittenBack(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(3)
	store, env := startRedis(t), harness.Env{"FLEETS": fleets[0].URL()}
	g := serveShared(lab, 2, store.url(), env)

	register(g[0], "kept", fleets[1], 0)
	register(g[0], "removed", fleets[2], 0)
	setState(g[1], "fleet1", "drain")
	awaitState(g[0], "fleet1", "drain")
	g[1].AwaitFleet("removed", "is up", isUp)
	g[1].Call()

	// Each makes a change while it is alone. Of two on one fleet, the later wins.
	store.Kill()
	g.awaitRedis(0)
	require.Less(t, g[1].API("DELETE", "/api/v1/fleets/removed", "").Status, 300)
	setState(g[1], "kept", "drain")
	setState(g[0], "kept", "maint")
	store.start()

	env["REDIS_URL"] = store.url()
	for _, p := range append(g, lab.Serve(env)) {
		awaitState(p, "kept", "maint")
		awaitState(p, "fleet1", "drain")
		awaitGone(p, "removed")
	}
}
