package history_test

import (
	"net/url"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/test/harness"
)

func TestRenumberedFleetKeepsItsOwnRecords(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	first, second := lab.Bots(), lab.Bots()
	p := lab.Serve(patient(harness.Env{"FLEETS_FILE": lab.Write("fleets", first.URL)}))
	listOnly := func(name string, bots *harness.Bots) {
		lab.Write("fleets", name+"="+bots.URL)
		p.Signal(syscall.SIGHUP)
		harness.Wait(t, "the file is read", func() bool {
			return slices.ContainsFunc(p.Views(), func(v harness.FleetView) bool { return v.Name == name && v.URL == bots.URL })
		})
		p.AwaitReports()
	}
	explainMuteCall := func(bots *harness.Bots, id string) string {
		call := bots.Connect(p, "/ws/bot", id)
		call.Goodbye(call.Carrier, 1000, "")
		recordOf(p, id)
		return run(p, "why", id)
	}
	for _, id := range []string{"CA1", "CA2", "CA3"} {
		shortCall(p, first, id)
	}

	listOnly("fleet1", second)
	assert.NotContains(t, explainMuteCall(second, "CA4"), "usually")
	assert.Equal(t, recordOf(p, "CA1")["fleet"], recordOf(p, "CA4")["fleet"])
	for fleet, count := range map[string]int{"fleet1": 1, first.URL: 3, recordOf(p, "CA1")["fleet_address"].(string): 3} {
		assert.Len(t, records(p, "fleet="+url.QueryEscape(fleet)), count, fleet)
	}

	listOnly("fleet2", first)
	assert.Contains(t, explainMuteCall(first, "CA5"), "on fleet2 it usually takes")
	listed := run(p, "history", "--fleet", "fleet2")
	assert.Contains(t, listed, "CA1")
	assert.NotContains(t, listed, "CA4")
}
