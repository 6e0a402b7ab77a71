package pools_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestACallThatWaitsGainsFromAnOverflowThatAReloadAdds(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets := fmt.Sprintf(" maxconn=1\n%s\npool cloud\n%s", lab.Fleet(fleetsim.Options{}).URL(), lab.Fleet(fleetsim.Options{}).URL())
	in := serve(lab, "pool default"+fleets, harness.Env{"QUEUE_TIMEOUT": "25s"})
	in.calls(1, "/ws/bot")
	answered := make(chan error)
	go func() {
		_, err := in.dial("/ws/bot")
		answered <- err
	}()
	harness.Wait(t, "a call waits", func() bool { return in.pools()["default"].Waiting == 1 })
	in.reload("pool default rescue=true" + fleets)
	in.reload("pool default overflow=cloud" + fleets)
	assert.NoError(t, <-answered)
	in.awaitCallsByPool(map[string]int{"default": 1, "cloud": 1})
	assert.Zero(t, in.pools()["default"].Waiting)
}

func TestAPoolWhoseProbesAllFailIsToldItsOwnKey(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	bot := lab.Server(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	in := serve(lab, lab.Fleet(fleetsim.Options{}).URL()+"\npool stock route=/ws/stock\nstock="+bot.URL, harness.Env{"CHECK_INTERVAL": "100ms"})
	const remedy = "set check-expect=status on the line of the pool stock"
	in.AwaitLog(remedy)
	in.AwaitFleet("stock", "is down", func(v harness.FleetView) bool { return v.Health == "down" })
	assert.Contains(t, in.Run("status").Stdout, remedy)
	assert.Contains(t, in.Run("check").Stdout, remedy)
	assert.Len(t, in.Logged("every probe fails"), 1)
}
