package operations_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/test/harness"
)

func TestCommandsCallAFullFleetFull(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	full := `{"status":"ok","fleet_calls":16,"fleet_max":16,"fleet_available":0,"workers":[]}`
	p := lab.Serve(harness.Env{"FLEETS": reporting(lab, full) + "," + reporting(lab, healthy) + "," + reporting(lab, "<html>")})
	p.AwaitFleet("fleet1", "is ejected", func(f harness.FleetView) bool { return f.Health == "down" })
	p.AwaitFleet("fleet3", "is ejected", func(f harness.FleetView) bool { return f.Health == "down" })

	status := succeeds(t, p.Run("status"))
	assert.Regexp(t, `fleet1 +full +ready`, status)
	assert.Contains(t, status, "2 of 3 fleets up (1 full), 1 down")
	assert.Equal(t, "fleet1 is ready, and full for now\n", succeeds(t, p.Run("ready", "fleet1")))
	assert.Equal(t, "down", decode[struct{ Fleets []harness.FleetView }](t, succeeds(t, p.Run("status", "--json"))).Fleets[0].Health)
}

func TestAddFleetTakesANameAsTheFleetsFileDoes(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	url := reporting(p.Lab, healthy)
	assert.Contains(t, fails(t, p.Run("add-fleet", "--name", "west", "east="+url)), "two names")
	assert.Contains(t, fails(t, p.Run("add-fleet", "="+url)), "name")
	assert.Contains(t, succeeds(t, p.Run("add-fleet", "east="+url)), "east is up")
	assert.Equal(t, []string{"fleet1", "east"}, names(p))
}

func TestUndrainPointsToReady(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"undrain", "unmaint"} {
		assert.Equal(t, `callgate: unknown command "`+command+`": to put a fleet back in service, run callgate ready NAME`+"\n",
			fails(t, harness.Run(t, nil, command, "fleet1", "--json")))
	}
	assert.NotContains(t, succeeds(t, harness.Run(t, nil, "--help")), "undrain")
}

func TestOnlyANearSettingIsOffered(t *testing.T) {
	t.Parallel()
	complaint := fails(t, harness.Run(t, harness.Env{"HOST": "calls.example.com", "FELETS": "fleet1.example.com"}, "check"))
	assert.Regexp(t, `(?m)"CALLGATE_HOST" is ignored$`, complaint)
	assert.Contains(t, complaint, `"CALLGATE_FELETS" is ignored; the nearest is CALLGATE_FLEETS`)
}
