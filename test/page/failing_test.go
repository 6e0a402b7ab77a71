package page_test

import (
	"net/http"
	"testing"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestPageShowsAFleetThatFailsItsCalls(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := lab.Fleets(2)
	ingress := lab.Serve(harness.Env{"FLEETS": list})
	page := open(t, ingress)
	fleets[1].SetFault(fleetsim.Fault{Status: http.StatusBadGateway})
	ingress.CallUntilFailing("fleet2")

	page.shows("#notices .bad", `^1 fleet is failing calls\.$`)
	page.shows(row("fleet2", ".badge"), `^Failing$`)
	page.shows(row("fleet2", ".reason"), `^failing calls: 502 Bad Gateway \(for .*trial call`)
	page.shows(row("fleet1", ".badge"), `^Up$`)
	page.fitsAPhone()

	ingress.API(http.MethodPost, "/api/v1/fleets/fleet2/ready", "")
	page.shows(row("fleet2", ".badge"), `^Up$`)
}
