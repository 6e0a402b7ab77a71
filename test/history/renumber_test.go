package history_test

import (
	"net/url"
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
	shortCall(p, first, "CA1")
	recordOf(p, "CA1")

	lab.Write("fleets", second.URL)
	p.Signal(syscall.SIGHUP)
	harness.Wait(t, "the other fleet is fleet1", func() bool { views := p.Views(); return len(views) == 1 && views[0].URL == second.URL })
	p.AwaitReports()
	shortCall(p, second, "CA2")
	assert.Equal(t, recordOf(p, "CA1")["fleet"], recordOf(p, "CA2")["fleet"])

	for fleet, want := range map[string]string{
		"fleet1": "CA2", first.URL: "CA1", recordOf(p, "CA1")["fleet_address"].(string): "CA1",
	} {
		assert.Equal(t, want, awaitRecords(p, "fleet="+url.QueryEscape(fleet), 1)[0]["carrier_call_id"], fleet)
	}
}
