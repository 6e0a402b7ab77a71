package ingress

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestCapAloneAdmitsExactly32OfSixtyCalls(t *testing.T) {
	lab := newLab(t)
	// These fleets never report a call, so nothing but the cap holds the calls back.
	fleets := newPuppets(lab, "https", "https")
	p := fleets.serve(nil)
	carriers := make([]*end, 60)
	for i := range carriers {
		carriers[i] = ask(p, upgrade("/ws/bot")) // at once, as a connection may wait only 10 s to ask
	}
	taken, statuses := map[string]int{}, map[int]int{}
	for range 32 {
		offer := fleets.next()
		offer.send(switching)
		taken[offer.fleet]++
	}
	for _, carrier := range carriers {
		statuses[carrier.response().Status]++
	}
	assert.Equal(t, map[int]int{http.StatusSwitchingProtocols: 32, http.StatusServiceUnavailable: 28}, statuses)
	assert.Equal(t, map[string]int{"fleet1": 16, "fleet2": 16}, taken)
	assert.Empty(t, fleets.offers)
}

func TestSixtyCallsAtOnceOnTwoFleetsGiveExactly32(t *testing.T) {
	lab := newLab(t)
	fleets, list := lab.Fleets(2)
	p := serve(lab, list, nil)
	calls, statuses := p.Burst(slices.Repeat([]string{p.URL()}, 60)...)
	assert.Equal(t, map[int]int{http.StatusSwitchingProtocols: 32, http.StatusServiceUnavailable: 28}, statuses)
	for _, fleet := range fleets {
		assert.Equal(t, 16, fleet.Counters().Accepted)
		assert.Zero(t, fleet.Counters().Refused)
	}
	harness.HangUpWhole(t, calls...)
}

func TestEighteenCallsFitFleetsWithTwoAndSixteenFree(t *testing.T) {
	lab := newLab(t)
	fleets, list := lab.Fleets(2)
	fleets[0].Occupy(14)
	p := serve(lab, list, nil)
	p.AwaitReports()

	calls := p.Calls(18)
	for i, free := range []int{2, 16} {
		assert.Equal(t, free, fleets[i].Counters().Accepted)
		assert.Zero(t, fleets[i].Counters().Refused)
	}
	harness.HangUpWhole(t, calls...)
}

func TestFleetWithSlowHealthRepliesMissesNoCall(t *testing.T) {
	lab := newLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	fleet.SlowHealth(4 * time.Second)
	// With no queue, even a moment's ejection would lose a call.
	p := serve(lab, fleet.URL(), harness.Env{"CHECK_INTERVAL": "", "QUEUE_TIMEOUT": "0s"})

	// The third probe begins when two slow replies have been judged.
	harness.Wait(t, "two probes have ended", func() bool {
		harness.HangUpWhole(t, p.Call())
		return fleet.Counters().Probes > 2
	})
	harness.HangUpWhole(t, p.Call())
	assert.Zero(t, p.Metric(`callgate_fleet_ejections_total{fleet="fleet1"}`))
}

func TestFewestCallsWinsAndTiesGoRoundRobin(t *testing.T) {
	p, fleets := stage(newLab(t), 3, nil)
	var order []string
	place := func(answer string) {
		carrier := ask(p, upgrade("/ws/bot"))
		offer := fleets.next()
		offer.send(answer)
		carrier.response()
		order = append(order, offer.fleet)
	}
	place(switching)
	for range 4 {
		place(reply(http.StatusForbidden, ""))
	}
	assert.Equal(t, []string{"fleet1", "fleet2", "fleet3", "fleet2", "fleet3"}, order)
}

func TestFleetThatFailedACallRanksBetweenFreeAndFull(t *testing.T) {
	p, fleets := stage(newLab(t), 3, harness.Env{"CHECK_INTERVAL": never, "MAXCONN": "2", "RETRIES": "0"})
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, atCapacity))
	carrier.expectStatus(http.StatusTooManyRequests)
	carrier = ask(p, upgrade("/ws/bot"))
	require.NoError(t, fleets.next().Close())
	carrier.expectStatus(http.StatusBadGateway)

	var order []string
	for range 6 {
		ask(p, upgrade("/ws/bot"))
		order = append(order, fleets.next().fleet)
	}
	assert.Equal(t, []string{"fleet3", "fleet3", "fleet2", "fleet2", "fleet1", "fleet1"}, order)
}

func TestAutoCapFollowsEachFleetsSize(t *testing.T) {
	lab := newLab(t)
	small, large := lab.Fleet(fleetsim.Options{Workers: 3}), lab.Fleet(fleetsim.Options{Workers: 24})
	p := serve(lab, small.URL()+","+large.URL(), harness.Env{"MAXCONN": "auto", "QUEUE_TIMEOUT": "0s"})
	p.AwaitFleet("fleet1", "is capped at 3", func(view harness.FleetView) bool { return view.Cap == 3 })
	p.AwaitFleet("fleet2", "is capped at 24", func(view harness.FleetView) bool { return view.Cap == 24 })

	_, statuses := p.Burst(slices.Repeat([]string{p.URL()}, 28)...)
	assert.Equal(t, map[int]int{http.StatusSwitchingProtocols: 27, http.StatusServiceUnavailable: 1}, statuses)
}
