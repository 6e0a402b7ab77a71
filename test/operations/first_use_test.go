package operations_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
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

func TestWordsFromOtherProgramsWorkOrSayWhatToType(t *testing.T) {
	t.Parallel()
	assert.Equal(t, succeeds(t, harness.Run(t, nil, "version")), succeeds(t, harness.Run(t, nil, "--version")))
	for word, advice := range map[string]string{
		"reload": "callgate upgrade", "restart": "callgate upgrade", "stop": "SIGTERM", "start": "callgate serve", "list": "status",
	} {
		assert.Contains(t, fails(t, harness.Run(t, nil, word)), advice)
	}
}

func TestAMistypedFleetIsNotChangedAndTheNameIsOffered(t *testing.T) {
	t.Parallel()
	p := serve(t, 2, nil)
	for _, typed := range []string{"Fleet1", "flet1", p.Views()[0].URL} {
		assert.Contains(t, fails(t, p.Run("drain", typed)), "did you mean callgate drain fleet1?")
	}
	assert.Contains(t, fails(t, p.Run("maint", "fleet3")), "callgate status lists the names", "two are as near")
	assert.Equal(t, wishes{"fleet1": {"ready", 16}, "fleet2": {"ready", 16}}, wishesAt(p))
	assert.Contains(t, succeeds(t, p.Run("drain", " fleet1 ")), "fleet1 is draining")
}

func TestABareCommandNamesThePackagesSettings(t *testing.T) {
	t.Parallel()
	etc := t.TempDir()
	run := func(args ...string) string {
		command := exec.Command(testenv.Program(t, "unshare"), append([]string{
			"--mount", "--propagation=private", "sh", "-c", `mount --bind "$0" /etc && exec "$@"`, etc, harness.Binary(t),
		}, args...)...)
		command.Env = harness.Env{}.Environ()
		out, _ := command.CombinedOutput() // each of them fails
		return string(out)
	}
	if out := run("version"); !strings.HasPrefix(out, "callgate ") {
		testenv.Missing(t, "cannot give a process its own /etc: "+out)
	}
	assert.NotContains(t, run("check"), "/etc/callgate")
	require.NoError(t, os.Mkdir(filepath.Join(etc, "callgate"), 0o755))
	assert.Contains(t, run("check"), "add --env-file /etc/callgate/callgate.env")
	assert.NotContains(t, run("check", "--env-file", os.DevNull), "/etc/callgate")
	require.NoError(t, os.WriteFile(filepath.Join(etc, "callgate", "host.env"), nil, 0o600))
	assert.Contains(t, run("check"), "add --env-file /etc/callgate/host.env")
}

func TestOnlyANearSettingIsOffered(t *testing.T) {
	t.Parallel()
	complaint := fails(t, harness.Run(t, harness.Env{"HOST": "calls.example.com", "FELETS": "fleet1.example.com"}, "check"))
	assert.Regexp(t, `(?m)"CALLGATE_HOST" is ignored$`, complaint)
	assert.Contains(t, complaint, `"CALLGATE_FELETS" is ignored; the nearest is CALLGATE_FLEETS`)
}
