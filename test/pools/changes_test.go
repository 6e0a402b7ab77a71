package pools_test

import (
	"fmt"
	"net/http"
	"strings"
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

func TestACallThatWaitsFollowsItsPoolToANewNameUnlessItsCarrierMayNot(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	keys := " route=/ws/support maxconn=1\n" + lab.Fleet(fleetsim.Options{}).URL()
	in := serve(lab, "pool old"+keys, harness.Env{
		"QUEUE_TIMEOUT": "25s", "CARRIERS": "limited from=127.0.0.1 route=/ws pool=old; anyone from=127.0.0.1",
	})
	in.calls(1, "/ws/support")
	answered := make(chan error)
	go func() {
		_, err := in.dial("/ws/support")
		answered <- err
	}()
	harness.Wait(t, "a call waits", func() bool { return in.pools()["old"].Waiting == 1 })
	in.reload("pool new" + keys)
	assert.ErrorContains(t, <-answered, "503")

	go func() {
		_, err := in.dial("/ws/support")
		answered <- err
	}()
	harness.Wait(t, "a call waits", func() bool { return in.pools()["new"].Waiting == 1 })
	in.reload("pool newest" + strings.Replace(keys, "maxconn=1", "maxconn=2", 1))
	assert.NoError(t, <-answered)
	in.awaitCallsByPool(map[string]int{"newest": 2})
}

func TestARetryCountsInTheBackendThatTheCallLeft(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	broken := lab.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/ws/bot" {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	in := serve(lab, "pool default overflow=cloud check-expect=status\n"+broken.URL+"\npool cloud\n"+lab.Fleet(fleetsim.Options{}).URL(), nil)
	in.calls(2, "/ws/bot")
	const wredis = 16
	var retries []string
	for _, row := range strings.Split(in.socket("show stat -1 6 -1"), "\n") {
		retries = append(retries, strings.Split(row, ",")[wredis])
	}
	assert.Equal(t, []string{"wredis", "2", "2", "0", "0"}, retries)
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
