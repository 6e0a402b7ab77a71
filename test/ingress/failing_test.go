package ingress

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

const (
	failingLine   = "fleet is failing calls"
	recoveredLine = "fleet is no longer failing calls"
)

// callsLost places n calls of 2 s, ten a second, and counts those that no bot answered.
// Each waits for the last one's fate, so that a busy machine does not make bursts of them.
func callsLost(p *harness.Process, n int) (lost int) {
	p.T.Helper()
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for range n {
		<-tick.C
		call, err := loadgen.Dial(p.T.Context(), loadgen.CallOptions{
			URL: p.URL(), TLS: p.TLS(), Interval: 100 * time.Millisecond, Length: 2 * time.Second, SetupTimeout: harness.Patience,
		})
		if err != nil || !answered(p.T, call) {
			lost++
		}
	}
	return lost
}

func trialsWithin(elapsed time.Duration) (trials int) {
	for wait := 2 * time.Second; elapsed >= wait; wait *= 2 {
		elapsed, trials = elapsed-wait, trials+1
	}
	return trials
}

// plainFleets starts fleets with no TLS, whose handshakes would be most of these tests' work.
func plainFleets(t *testing.T, n int) (fleets []*fleetsim.Server, list string) {
	var urls []string
	for range n {
		fleet, err := fleetsim.StartFleet(fleetsim.Options{})
		require.NoError(t, err)
		t.Cleanup(fleet.Close)
		fleets, urls = append(fleets, fleet), append(urls, fleet.URL())
	}
	return fleets, strings.Join(urls, ",")
}

func answered(t testing.TB, call *loadgen.Call) bool {
	t.Helper()
	harness.Wait(t, "the bot speaks or the call ends", func() bool {
		select {
		case <-call.Done():
			return true
		default:
			return call.Echoed() > 0
		}
	})
	return call.Echoed() > 0
}

func TestOneSpoiledFleetOfThree(t *testing.T) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for name, tc := range map[string]struct {
		fault  fleetsim.Fault
		rescue string
		loses  bool
		reason string
	}{
		"502":           {fault: fleetsim.Fault{Status: 502}, reason: "502 Bad Gateway"},
		"500":           {fault: fleetsim.Fault{Status: 500}, loses: true, reason: "500 Internal Server Error"},
		"429":           {fault: fleetsim.Fault{Status: 429}, loses: true, reason: "429 Too Many Requests"},
		"drop":          {fault: fleetsim.Fault{Drop: true}, loses: true, reason: "broke off before the bot spoke"},
		"1011":          {fault: fleetsim.Fault{CloseCode: 1011}, loses: true, reason: "closed with 1011 before the bot spoke"},
		"drop, rescued": {fault: fleetsim.Fault{Drop: true}, rescue: "true", reason: "broke off before the bot spoke"},
		"1011, rescued": {fault: fleetsim.Fault{CloseCode: 1011}, rescue: "true", reason: "closed with 1011 before the bot spoke"},
	} {
		// These mostly sleep, so they all run at once whatever the limit on parallel tests.
		running.Go(func() {
			t.Run(name, func(t *testing.T) {
				lab := harness.NewLab(t)
				fleets, list := plainFleets(t, 3)
				fleets[0].SetFault(tc.fault)
				p := serve(lab, list, harness.Env{"RESCUE": tc.rescue})
				p.AwaitReports()

				began := time.Now()
				lost := callsLost(p, 60)
				t.Logf("%d lost in %v", lost, time.Since(began))
				if tc.loses {
					assert.LessOrEqual(t, lost, 3+trialsWithin(time.Since(began)), "five at most, unless the machine is slow")
				} else {
					assert.Zero(t, lost)
				}
				marks := p.Logged(failingLine)
				require.Len(t, marks, 1)
				assert.Equal(t, []string{"fleet1", tc.reason}, []string{marks[0]["fleet"], marks[0]["reason"]})
				for _, fleet := range fleets {
					assert.LessOrEqual(t, fleet.Counters().PeakCalls, 16)
				}
				p.AwaitCalls(0)
			})
		})
	}
}

// spoilFirst starts two fleets, and calls until the first is found to fail.
func spoilFirst(lab *harness.Lab) (*harness.Process, *fleetsim.Server) {
	lab.T.Helper()
	fleets, list := lab.Fleets(2)
	fleets[0].SetFault(fleetsim.Fault{Status: 502})
	p := serve(lab, list, harness.Env{"HEDGE_AFTER": "0"})
	p.AwaitReports()
	for range 3 {
		p.Call()
	}
	p.AwaitLog(failingLine)
	return p, fleets[0]
}

func TestMendedFleetGetsItsShareAgain(t *testing.T) {
	p, spoiled := spoilFirst(newLab(t))
	spoiled.Mend()
	for deadline := time.Now().Add(20 * time.Second); len(p.Logged(recoveredLine)) == 0; {
		require.True(t, time.Now().Before(deadline), "no trial ended the state")
		assert.Zero(t, callsLost(p, 2))
	}
	p.AwaitCalls(3)
	p.Calls(5)
	assert.Equal(t, 4, p.Views()[0].Calls)
}

func TestFailingStateSurvivesAnUpgradeAndEndsWithReady(t *testing.T) {
	p, spoiled := spoilFirst(newLab(t))
	spoiled.Mend()
	p.Upgrade()
	p.Run("ready", "fleet1")
	p.AwaitLog(recoveredLine) // which only a process that knew of the state can say
}

func TestFleetThatReturnsFromAnEjectionIsClearedByOneCall(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for range 3 {
		carrier := ask(p, upgrade("/ws/bot"))
		fleets.next().send(reply(http.StatusInternalServerError, ""))
		carrier.expectStatus(http.StatusInternalServerError)
	}
	p.AwaitLog(failingLine)
	fleets.report(http.StatusInternalServerError, "")
	p.AwaitLog("fleet ejected")
	fleets.report(http.StatusOK, healthy)
	p.AwaitLog("fleet is up")
	converse(fleets.connect(p))
	p.AwaitLog(recoveredLine)
}

func TestPicksAvoidAFailingFleet(t *testing.T) {
	p, _ := spoilFirst(newLab(t))
	assert.Contains(t, p.API(http.MethodPost, "/api/v1/fleet/pick", "").Body, `"fleet":"fleet2"`, "although fleet1 has more free workers")
}

func TestWrongBotMarksNoFleetAndCostsNoCall(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		fault fleetsim.Fault
		times int
	}{
		"404":  {fleetsim.Fault{Status: 404}, 1000},
		"502":  {fleetsim.Fault{Status: 502}, 50},
		"1011": {fleetsim.Fault{CloseCode: 1011}, 50},
	} {
		t.Run(name, func(t *testing.T) {
			lab := newLab(t)
			fleets, list := plainFleets(t, 3)
			tc.fault.Path = "/ws/wrong"
			for _, fleet := range fleets {
				fleet.SetFault(tc.fault)
			}
			p := serve(lab, list, harness.Env{"RESCUE": "true", "QUEUE_TIMEOUT": never, "TLS": "off", "TLS_CERT": ""})
			good, wrong := "ws://"+p.HTTPS+"/ws/bot", "ws://"+p.HTTPS+"/ws/wrong"
			p.AwaitReports()
			lasting, _ := lab.Burst(good, good) // so that one fleet has the fewest calls every time
			require.Len(t, lasting, 2)
			require.True(t, answered(t, lasting[0]))
			for i := range tc.times / 10 {
				accepted, _ := lab.Burst(slices.Repeat([]string{wrong}, 10)...)
				for _, call := range accepted {
					assert.False(t, answered(t, call))
				}
				if i%25 == 0 {
					call, err := lab.Dial(good)
					require.NoError(t, err)
					harness.HangUpWhole(t, call)
				}
			}
			harness.HangUpWhole(t, lasting...)
			assert.GreaterOrEqual(t, fleetsim.Group(fleets).Summary().Total.Faulted, tc.times)
			assert.Empty(t, p.Logged(failingLine))
		})
	}
}

func TestBurstPassesAStoppingFleet(t *testing.T) {
	lab := newLab(t)
	fleets, list := lab.Fleets(2)
	fleets[0].SetFault(fleetsim.Fault{Status: http.StatusServiceUnavailable})
	p := serve(lab, list, nil)
	harness.HangUpWhole(t, p.Calls(8)...)
	assert.EqualValues(t, fleets[0].Counters().Faulted, p.Metric(`callgate_retries_total{cause="status"}`))
}

func TestLastAnswerGoesOutUnchangedAfterTheListedStatuses(t *testing.T) {
	p, fleets := stage(newLab(t), 3, harness.Env{"RETRY_STATUSES": "403, 500"})
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusInternalServerError, "first"))
	fleets.next().send(reply(http.StatusForbidden, "other", "Retry-After: 2"))
	require.NoError(t, fleets.next().Close())
	assert.Equal(t, harness.Response{
		Status: http.StatusForbidden, Body: "other", Header: http.Header{"Retry-After": {"2"}, "Content-Length": {"5"}},
	}, carrier.response())
}

func TestHedgeWinsAndTheSilentFleetGetsNoFrame(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"HEDGE_AFTER": ""})
	began := time.Now()
	carrier := ask(p, upgrade("/ws/bot")+carrierFrame)
	silent, second := fleets.next(), fleets.next()
	assertTook(t, 2*time.Second, began)
	assert.Equal(t, silent.head, second.head)

	second.send(switching).expect(carrierFrame)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	silent.expectEnd()
	p.AwaitCalls(1)
	assert.Equal(t, 1.0, p.Metric(`callgate_retries_total{cause="hedge"}`))
}

func TestFirstTryMayStillBeatItsHedge(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"HEDGE_AFTER": "50ms"})
	carrier := ask(p, upgrade("/ws/bot"))
	offers := map[string]*offer{}
	for range 2 {
		offer := fleets.next()
		offers[offer.fleet] = offer
	}
	offers["fleet1"].send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	offers["fleet2"].expectEnd()
	converse(carrier, offers["fleet1"].end)
	require.NoError(t, carrier.Close())
	require.NoError(t, offers["fleet1"].Close())
	assert.Equal(t, "fleet1", awaitEnded(p, 1)[0]["fleet"])
}

// The default of 9 s is a test of package config, and of the loop on a fake clock.
func TestCallThatNoFleetAnswersEndsAtTheSetupTimeout(t *testing.T) {
	p, _ := stage(newLab(t), 3, harness.Env{"SETUP_TIMEOUT": "2s", "HEDGE_AFTER": "500ms", "RESPONSE_TIMEOUT": ""})
	began := time.Now()
	status := ask(p, upgrade("/ws/bot")).response().Status
	assertTook(t, 1900*time.Millisecond, began)
	assert.Contains(t, []int{http.StatusServiceUnavailable, http.StatusGatewayTimeout}, status)
	p.AwaitCalls(0)
}

func TestSlotIsFreeOnceTheFleetHasClosed(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"MAXCONN": "1"})
	carrier, fleet := fleets.connect(p)
	converse(carrier, fleet)
	require.NoError(t, fleet.Close())
	fleets.connect(p) // within the 3 s of the queue, although the first carrier has 5 s to close
}
