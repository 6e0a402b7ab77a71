package released_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// upgrade replaces a released process with this tree's binary.
func upgrade(p *harness.Process) {
	p.T.Helper()
	p.Install(harness.Binary(p.T))
	p.Upgrade()
}

func TestAnUpgradeFromItCutsNoCallAndCountsAllThatItHolds(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		for name, test := range map[string]struct {
			names   []string
			reorder bool
		}{
			"unnamed":            {},
			"unnamed, reordered": {reorder: true},
			"named, reordered":   {names: []string{"east", "west"}, reorder: true},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				lab := harness.NewLab(t)
				fleets, _ := lab.Fleets(2)
				busy, drained := fleets[0], fleets[1]
				lines := strings.Split(list(fleets, test.names...), ",")
				file := lab.Write("fleets", strings.Join(lines, "\n"))
				p := serve(lab, lab.Install(r.binary(t)), harness.Env{"FLEETS_FILE": file, "MAXCONN": "4", "QUEUE_TIMEOUT": "100ms"})
				must(p, "POST", "/api/v1/fleets/"+p.Views()[1].Name+"/drain", "")
				oldCalls, reservation := p.Calls(3), reserve(p)

				if test.reorder {
					slices.Reverse(lines)
					lab.Write("fleets", strings.Join(lines, "\n"))
				}
				upgrade(p)

				awaitFleet(p, busy, "has the old process's calls and reservation", func(v harness.FleetView) bool {
					return v.Calls == 3 && v.Old == 3 && v.Reserved == 1
				})
				awaitFleet(p, drained, "is drained and empty", func(v harness.FleetView) bool {
					return v.State == "drain" && v.Calls == 0 && v.Reserved == 0
				})
				must(p, "DELETE", reservation, "")
				awaitFleet(p, busy, "has no reservation", func(v harness.FleetView) bool { return v.Reserved == 0 })
				newCall := p.Call()
				requireFull(p)

				harness.HangUpWhole(t, oldCalls...)
				assert.Zero(t, p.ExitCode())
				p.AwaitCalls(1)
				harness.HangUpWhole(t, append(p.Calls(3), newCall)...)
				assert.Equal(t, 4, busy.Counters().PeakCalls)
				assert.Zero(t, drained.Counters().Accepted)
			})
		}
	})
}

func TestItsCallsAreListedAndHungUpAfterAnUpgrade(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		fleet := lab.Fleet(fleetsim.Options{})
		p := serve(lab, lab.Install(r.binary(t)), harness.Env{"FLEETS": fleet.URL()})
		ended, kept := p.Call(), p.Call()
		upgrade(p)
		p.Upgrade() // the released process must also find its successor's successor

		var calls []struct {
			ID, Fleet string
			PID       int
		}
		harness.Wait(t, "the old process's calls are listed", func() bool {
			return json.Unmarshal([]byte(must(p, "GET", "/api/v1/calls", "")), &calls) == nil && len(calls) == 2
		})
		assert.Equal(t, "fleet1", calls[0].Fleet)
		assert.Equal(t, p.PIDs()[0], calls[0].PID)
		why := p.Run("why", calls[0].ID).Stdout
		assert.Contains(t, why, "The call is live on fleet1")
		assert.Equal(t, r.commit == firstRelease.commit, strings.Contains(why, "older version, which records nothing more"), why)

		must(p, "DELETE", "/api/v1/calls/"+calls[0].ID, "")
		p.AwaitCalls(1)
		assert.Error(t, ended.Wait().Cut)
		harness.HangUpWhole(t, kept)
	})
}
