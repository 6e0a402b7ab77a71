package operations_test

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestAFailingFleetIsShownWithItsReasonUntilItIsMadeReady(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := lab.Fleets(2)
	p := lab.Serve(harness.Env{"FLEETS": list})
	p.AwaitReports()
	get := func(path string) string { return p.API(http.MethodGet, path, "").Body }
	const gauge = `callgate_fleet_failing{fleet="fleet2"}`

	fleets[1].SetFault(fleetsim.Fault{Status: http.StatusBadGateway})
	p.CallUntilFailing("fleet2")

	shown := decode[struct {
		Health  string `json:"health"`
		Failing struct {
			Since     time.Time `json:"since"`
			Reason    string    `json:"reason"`
			NextTrial time.Time `json:"next_trial"`
		} `json:"failing"`
	}](t, get("/api/v1/fleets/fleet2"))
	assert.Equal(t, "up", shown.Health, "only probes eject")
	assert.Equal(t, "502 Bad Gateway", shown.Failing.Reason)
	assert.WithinDuration(t, time.Now(), shown.Failing.Since, harness.Patience)
	assert.True(t, shown.Failing.NextTrial.After(shown.Failing.Since))
	assert.Regexp(t, `"failing": ?null`, get("/api/v1/fleets/fleet1"))

	status := succeeds(t, p.Run("status"))
	assert.Regexp(t, `(?m)^fleet2 +up +ready .* failing calls: 502 Bad Gateway$`, status)
	assert.Contains(t, status, "2 of 2 fleets up, 1 failing")
	assert.Regexp(t, `,fleet2,.*,UP,.*,L7OK,.*failing calls: 502 Bad Gateway,`, get("/stats;csv"))
	assert.EqualValues(t, 1, p.Metric(gauge))
	assert.EqualValues(t, 1, p.Metric(`callgate_fleet_failing_reason{fleet="fleet2",reason="502 Bad Gateway"}`))
	assert.Zero(t, p.Metric(`callgate_fleet_failing{fleet="fleet1"}`))

	succeeds(t, p.Run("drain", "fleet2"))
	stateFile := filepath.Join(p.Env["STATE_DIR"], "state.json")
	require.NoError(t, os.Remove(stateFile))
	require.NoError(t, os.Mkdir(stateFile, 0o700))
	assert.Contains(t, fails(t, p.Run("ready", "fleet2")), "cannot be saved")
	assert.EqualValues(t, 1, p.Metric(gauge), "a refused command changes nothing")
	require.NoError(t, os.Remove(stateFile))

	succeeds(t, p.Run("ready", "fleet2"))
	require.Zero(t, p.Metric(gauge))
	assert.NotContains(t, succeeds(t, p.Run("status"))+get("/stats;csv")+get("/metrics"), "502 Bad Gateway")
}
