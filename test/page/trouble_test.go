package page_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestFleetsThatAreDownComeFirstInALongList(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, err := fleetsim.StartFleets(60, fleetsim.Options{Addr: "127.0.0.93:0"})
	require.NoError(t, err)
	t.Cleanup(fleets.Close)
	fleets[54].Die()
	fleets[58].Die()
	page := open(t, lab.Serve(harness.Env{"FLEETS_FILE": lab.Write("fleets", fleets.List("")), "CHECK_INTERVAL": "1m"}))

	page.shows("#notices .bad", `^2 fleets are down\.$`)
	page.shows("#fleets", `(?s)^\s*fleet55\b.*fleet59\b.*fleet1\b`)
	color := func(condition string) string {
		return evaluate[string](page, "getComputedStyle(document.querySelector('[data-condition="+condition+"]')).color")
	}
	assert.NotEqual(t, color("up"), color("down"))
}
