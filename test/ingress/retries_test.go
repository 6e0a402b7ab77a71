package ingress

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const atCapacity = `{"error":"at_capacity"}`

// unwatched has fleets probed only once, so that a call is the first to meet their faults.
func unwatched() harness.Env { return harness.Env{"CHECK_INTERVAL": never} }

func TestCallMovesOnFromAFleetThatRefusesTheConnection(t *testing.T) {
	p, fleets := stage(newLab(t), 2, unwatched())
	require.NoError(t, fleets.listeners[0].Close())
	carrier, fleet := fleets.connect(p)
	converse(carrier, fleet)
	require.NoError(t, carrier.Close())
	require.NoError(t, fleet.Close())

	line := awaitEnded(p, 1)[0]
	assert.Equal(t, "fleet2", line["fleet"])
	assert.Equal(t, "fleet1: connection refused", line["retried"])
	assert.Equal(t, 1.0, p.Metric(`callgate_retries_total{cause="connect"}`))
}

func TestCallMovesOnFromAFleetWhoseTLSFails(t *testing.T) {
	lab := newLab(t)
	stranger := lab.Fleet(fleetsim.Options{Certificate: &harness.NewLab(t).Cert.TLS})
	stranger.Freeze() // which holds its first probe, and so keeps it a candidate
	good := lab.Fleet(fleetsim.Options{})
	p := serve(lab, stranger.URL()+","+good.URL(), harness.Env{"CHECK_TIMEOUT": never})
	carrier := ask(p, upgrade("/ws/bot"))
	p.AwaitCalls(1)
	stranger.Thaw()

	carrier.expectStatus(http.StatusSwitchingProtocols)
	require.NoError(t, carrier.Close())
	assert.Contains(t, awaitEnded(p, 1)[0]["retried"], "fleet1: TLS: the certificate is signed by an unknown authority")
	assert.Zero(t, stranger.Counters().Accepted)
}

func TestThirdRetryStillConnects(t *testing.T) {
	p, fleets := stage(newLab(t), 5, nil)
	carrier := ask(p, upgrade("/ws/bot?a=1")+carrierFrame)
	tried := map[string]string{}
	for range 3 {
		offer := fleets.next()
		tried[offer.fleet] = offer.head
		require.NoError(t, offer.Close())
	}
	last := fleets.next()
	last.send(switching).expect(carrierFrame)
	carrier.expectStatus(http.StatusSwitchingProtocols)

	assert.Equal(t, map[string]string{"fleet1": last.head, "fleet2": last.head, "fleet3": last.head}, tried)
	p.AwaitCalls(1)
}

func TestRetriesStopAtTheirNumberOrWithTheLastFleet(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		fleets, tries int
		retries       string
	}{
		"default":    {fleets: 5, tries: 4},
		"none":       {fleets: 2, tries: 1, retries: "0"},
		"two fleets": {fleets: 2, tries: 2},
	} {
		t.Run(name, func(t *testing.T) {
			p, fleets := stage(newLab(t), tc.fleets, harness.Env{"RETRIES": tc.retries})
			carrier := ask(p, upgrade("/ws/bot"))
			for range tc.tries {
				require.NoError(t, fleets.next().Close())
			}
			carrier.expectStatus(http.StatusBadGateway)
			assert.Equal(t, strconv.Itoa(tc.tries), awaitEnded(p, 1)[0]["tries"])
			p.AwaitCalls(0)
		})
	}
}

func TestLastFailureChoosesTheStatus(t *testing.T) {
	t.Parallel()
	const refuses, closes, stalls, stallsMidHead = "refuses", "closes", "stalls", "stalls mid-head"
	for _, tc := range []struct {
		faults [2]string
		status int
	}{
		{[2]string{stalls, refuses}, http.StatusServiceUnavailable},
		{[2]string{refuses, closes}, http.StatusBadGateway},
		{[2]string{closes, stalls}, http.StatusGatewayTimeout},
		{[2]string{refuses, stallsMidHead}, http.StatusGatewayTimeout},
	} {
		t.Run(tc.faults[0]+" then "+tc.faults[1], func(t *testing.T) {
			env := unwatched()
			if tc.status != http.StatusBadGateway {
				env["RESPONSE_TIMEOUT"] = "1s"
			}
			p, fleets := stage(newLab(t), 2, env)
			for i, fault := range tc.faults {
				if fault == refuses {
					require.NoError(t, fleets.listeners[i].Close())
				}
			}
			carrier := ask(p, upgrade("/ws/bot"))
			for _, fault := range tc.faults {
				switch fault {
				case closes:
					require.NoError(t, fleets.next().Close())
				case stalls:
					fleets.next().expectEnd()
				case stallsMidHead:
					fleets.next().send("HTTP/1.1 10").expectEnd()
				}
			}
			carrier.expectStatus(tc.status)
			assert.Equal(t, "2", awaitEnded(p, 1)[0]["tries"])
		})
	}
}

func TestConnectTimeoutCoversTheFleetsHandshake(t *testing.T) {
	lab := newLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	fleet.Freeze()
	p := serve(lab, fleet.URL(), harness.Env{"CONNECT_TIMEOUT": "", "CHECK_TIMEOUT": never})
	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)
	assert.GreaterOrEqual(t, number(t, awaitEnded(p, 1)[0]["duration_ms"]), 2000)
}

func Test429PassesUnchangedAndTheFleetIsBelievedFull(t *testing.T) {
	p, fleets := stage(newLab(t), 2, unwatched())
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, atCapacity, "Retry-After: 7", "Content-Type: application/json"))
	assert.Equal(t, harness.Response{
		Status: http.StatusTooManyRequests, Body: atCapacity,
		Header: http.Header{"Retry-After": {"7"}, "Content-Type": {"application/json"}, "Content-Length": {"23"}},
	}, carrier.response())
	assert.Equal(t, "1", awaitEnded(p, 1)[0]["tries"])

	for range 3 {
		fleets.connect(p)
	}
	views := p.Views()
	assert.Equal(t, []int{0, 0, 3}, []int{views[0].Free, views[0].Calls, views[1].Calls})
}

func Test429IsRetriedWhenAskedFor(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"RETRY_429": "true"})
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, atCapacity))
	fleet := fleets.next().send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	converse(carrier, fleet)
}

func TestLast429GoesOutWhenNoFleetTakesTheCall(t *testing.T) {
	p, fleets := stage(newLab(t), 3, harness.Env{"RETRY_429": "true"})
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, "first", "Retry-After: 1"))
	fleets.next().send(reply(http.StatusTooManyRequests, "other", "Retry-After: 2"))
	require.NoError(t, fleets.next().Close())
	assert.Equal(t, harness.Response{
		Status: http.StatusTooManyRequests, Body: "other", Header: http.Header{"Retry-After": {"2"}, "Content-Length": {"5"}},
	}, carrier.response())
}

func TestAnswerAfterA429GoesOutInItsPlace(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"RETRY_429": "true"})
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, "first"))
	fleets.next().send(reply(http.StatusServiceUnavailable, "other"))
	carrier.expectStatus(http.StatusServiceUnavailable)
}

func TestOtherFinalStatusesPassUnchangedAndBothConnectionsClose(t *testing.T) {
	p, fleets := stage(newLab(t), 2, nil)
	for _, status := range []int{200, 302, 401, 403, 500, 501, 505} {
		carrier := ask(p, upgrade("/ws/bot"))
		fleet := fleets.next().send(reply(status, "<p>no", "Location: /elsewhere"))
		assert.Equal(t, harness.Response{
			Status: status, Body: "<p>no", Header: http.Header{"Location": {"/elsewhere"}, "Content-Length": {"5"}},
		}, carrier.response())
		carrier.expectEnd()
		fleet.expectEnd()
	}
	fleets.expectNoOffer(p)
}

func TestRefusalBodyPassesHoweverItIsFramed(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for _, rest := range []string{"Transfer-Encoding: chunked\r\n\r\n2\r\nno\r\n3\r\n go\r\n0\r\n\r\n", "\r\nno go"} {
		carrier := ask(p, upgrade("/ws/bot"))
		require.NoError(t, fleets.next().send("HTTP/1.1 403 Forbidden\r\n"+rest).Close())
		assert.Equal(t, "no go", carrier.response().Body)
	}
}

func TestInterimResponsesAreSkipped(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	carrier := ask(p, upgrade("/ws/bot"))
	fleet := fleets.next().send("HTTP/1.1 100 Continue\r\n\r\n").send("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	converse(carrier, fleet)
}

func TestSwitchToAnotherProtocolGets502(t *testing.T) {
	p, fleets := stage(newLab(t), 2, nil)
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\nConnection: Upgrade\r\n\r\n").expectEnd()
	carrier.expectStatus(http.StatusBadGateway)
	p.AwaitCalls(0)
}

func TestRequestBehindARefusedUpgradeNeverReachesTheFleet(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	carrier := ask(p, upgrade("/ws/bot")+"POST /attach HTTP/1.1\r\nHost: calls.example.com\r\nContent-Length: 2\r\n\r\n{}")
	fleets.next().send(reply(http.StatusForbidden, "")).expectEnd()
	carrier.expectStatus(http.StatusForbidden)
	carrier.expectEnd()
	fleets.expectNoOffer(p)
}

func TestRefusedUpgradesLeakNoSlot(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"QUEUE_TIMEOUT": never})
	carriers := make([]*end, 40)
	for i := range carriers {
		carriers[i] = ask(p, upgrade("/ws/bot"))
	}
	for range carriers {
		fleets.next().send(reply(http.StatusNotFound, "no such bot"))
	}
	for _, carrier := range carriers {
		carrier.expectStatus(http.StatusNotFound)
	}
	for range 16 {
		fleets.connect(p)
	}
	p.AwaitCalls(16)
}
