package pools_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// lostOf100 has 100 callers come at an interval, and counts those who never hear the bot.
// Each waits for the one before, so that a slow machine cannot make a burst of them.
func (in ingress) lostOf100(interval time.Duration) (lost int) {
	for range 100 {
		next := time.After(interval)
		if !in.hearsTheBot("/ws/bot") {
			lost++
		}
		<-next
	}
	return lost
}

func (in ingress) hearsTheBot(target string) bool {
	call, err := in.dial(target)
	if err != nil {
		return false
	}
	defer call.Hangup()
	for giveUp := time.After(harness.Patience); call.Echoed() == 0; {
		select {
		case <-call.Done():
			return false
		case <-giveUp:
			return false
		case <-time.After(5 * time.Millisecond):
		}
	}
	return true
}

func serveCanary(t *testing.T, keys string) (in ingress, stable, canary *fleetsim.Server) {
	lab := harness.NewLab(t)
	stable, canary = lab.Fleet(fleetsim.Options{Workers: 100}), lab.Fleet(fleetsim.Options{Workers: 100})
	fleets := fmt.Sprintf("pool default %s\nold=%s\npool next\nnew=%s", keys, stable.URL(), canary.URL())
	return serve(lab, fleets, harness.Env{"MAXCONN": "100"}), stable, canary
}

func TestACanaryGetsItsShare(t *testing.T) {
	t.Parallel()
	in, stable, canary := serveCanary(t, "canary=next:10")
	assert.Zero(t, in.lostOf100(0))
	assert.Equal(t, []int{90, 10}, []int{stable.Counters().Accepted, canary.Counters().Accepted})
	assert.Regexp(t, `Canary next: 0 of 10 failed, speaks after \d+ ms. Its pool default: 0 of 90 failed, speaks after \d+ ms`, in.Run("status").Stdout)
}

func TestAFailingCanaryCostsFewCallersAndNoneWithRescue(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault    fleetsim.Fault
		keys     string
		mostLost int
	}{
		"500":           {fleetsim.Fault{Status: 500}, "", 7},
		"1011":          {fleetsim.Fault{CloseCode: 1011}, "", 7},
		"1011 + rescue": {fleetsim.Fault{CloseCode: 1011}, "rescue=true", 0},
		"drop + rescue": {fleetsim.Fault{Drop: true}, "rescue=true", 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in, _, canary := serveCanary(t, "canary=next:50 "+c.keys)
			canary.SetFault(c.fault)
			lost := in.lostOf100(100 * time.Millisecond)
			t.Logf("%d callers of 100 were lost; the canary was tried %d times", lost, canary.Counters().Faulted)
			assert.LessOrEqual(t, lost, c.mostLost)
			assert.Zero(t, in.pools()["next"].FreeSlots, "a failing fleet is no capacity")
			assert.Regexp(t, `Canary next: \d+ of \d+ failed. Its pool default: 0 of`, in.Run("status").Stdout)
		})
	}
}

func TestOperatorsSeeWhichBotsFailAndWhenEveryFleetDoes(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(3)
	in := serve(lab, fmt.Sprintf("a=%s\nb=%s\npool other route=/ws/other\nc=%s", fleets[0].URL(), fleets[1].URL(), fleets[2].URL()), nil)
	assert.Contains(t, in.API("GET", "/api/v1/fleets/a", "").Body, `"failing_bots":[]`)

	fleets[0].SetFault(fleetsim.Fault{Status: 500, Path: "/ws/broken"})
	harness.Wait(t, "a is failing for one bot", func() bool {
		for _, bot := range []string{"/ws/sound", "/ws/sound", "/ws/broken"} {
			in.hearsTheBot(bot)
		}
		return strings.Contains(in.API("GET", "/api/v1/fleets/a", "").Body, `"failing_bots":["broken"]`)
	})
	assert.Contains(t, in.Run("status").Stdout, "failing calls for broken")

	fleets[2].SetFault(fleetsim.Fault{Status: 500})
	harness.Wait(t, "every fleet of a pool is failing", func() bool {
		return !in.hearsTheBot("/ws/other") && in.Metric(`callgate_pool_all_failing{pool="other"}`) == 1
	})
	assert.Zero(t, in.Metric(`callgate_pool_all_failing{pool="default"}`))
	assert.Regexp(t, `\nEvery fleet is failing calls for the pool other: [^\n]*\n$`, in.Run("status").Stdout)
}
