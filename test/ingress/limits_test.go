package ingress

import (
	"crypto/tls"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const (
	maxHead = 64 << 10
	maxBody = 1 << 20

	// slack is how late a timer of the ingress may be noticed on a busy machine.
	slack = 5 * time.Second
)

func assertTook(t *testing.T, limit time.Duration, began time.Time) {
	t.Helper()
	assert.WithinRange(t, time.Now(), began.Add(limit), began.Add(limit+slack))
}

func TestHandshakeAndHeadShareTenSecondsThatACallOutlasts(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"RESPONSE_TIMEOUT": "", "CONNECT_TIMEOUT": ""})
	silentCarrier, silentFleet := fleets.connect(p)

	began := time.Now()
	slow := []*end{
		dialTCP(t, p.HTTPS),
		dialTCP(t, p.HTTPS).send("\x16\x03\x01"),
		dialTCP(t, p.HTTP).send("GET /haproxy-health HTTP/1.1\r\n"),
		ask(p, ""),
	}
	// Neither a late handshake nor a steady trickle buys more time.
	late := dialTCP(t, p.HTTPS)
	go func() {
		time.Sleep(slack + time.Second)
		conn := tls.Client(late.Conn, p.TLS())
		for _, err := io.WriteString(conn, "GET /ws/bot HTTP/1.1\r\n"); err == nil; time.Sleep(200 * time.Millisecond) {
			_, err = io.WriteString(conn, "X-More: 1\r\n")
		}
	}()
	for _, client := range slow {
		client.expectEnd()
		assertTook(t, 10*time.Second, began)
	}
	harness.Wait(t, "all five are dropped", func() bool {
		return p.Metric(`callgate_dropped_connections_total{reason="too_slow"}`) == 5
	})
	assertTook(t, 10*time.Second, began)

	// This call has now been silent for longer than every HTTP timeout.
	converse(silentCarrier, silentFleet)
}

func TestRequestHeadStopsAt64KiB(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	ask(p, padded(upgrade("/ws/large"), maxHead+1)).expectStatus(http.StatusRequestHeaderFieldsTooLarge)

	carrier := ask(p, padded(upgrade("/ws/fits"), maxHead)+carrierFrame)
	offer := fleets.next()
	assert.Equal(t, "/ws/fits", offer.request().RequestURI)
	offer.send(switching).expect(carrierFrame)
	carrier.expectStatus(http.StatusSwitchingProtocols)
}

func TestResponseHeadStopsAt64KiB(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	carrier := ask(p, upgrade("/ws/bot"))
	fleets.next().send(padded(switching, maxHead) + fleetFrame)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	carrier.expect(fleetFrame)

	for _, head := range []string{padded(switching, maxHead+1), strings.Repeat("HTTP/1.1 100 Continue\r\n\r\n", 3000)} {
		carrier = ask(p, upgrade("/ws/bot"))
		_, _ = io.WriteString(fleets.next(), head) // the ingress may close before the end
		carrier.expectStatus(http.StatusBadGateway)
	}
}

func TestOldestConnectionMakesWayForThe4097th(t *testing.T) {
	const dropped = `callgate_dropped_connections_total{reason="too_many"}`
	// Alone, since all of them must be open before the first has had its 10 s.
	p, fleets := stage(harness.NewLab(t), 1, nil)
	carrier, fleet := fleets.connect(p)
	converse(carrier, fleet)
	idle := make([]*end, 4095)
	for i := range idle {
		idle[i] = dialTCP(t, p.HTTPS)
	}
	ask(p, "") // its handshake shows that all before it were accepted
	require.Zero(t, p.Metric(dropped))

	fleets.connect(p)
	idle[0].expectEnd()
	assert.Equal(t, 1.0, p.Metric(dropped))
	require.NoError(t, tls.Client(idle[1].Conn, p.TLS()).Handshake(), "the second oldest is still served")
	converse(carrier, fleet)
}

func TestQueueHolds1024Calls(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": never})
	carrier, fleet := fleets.connect(p)
	for range 1024 {
		ask(p, upgrade("/ws/bot"))
	}
	awaitWaiting(p, 1024)

	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusServiceUnavailable)
	assert.Equal(t, 1.0, p.Metric(`callgate_calls_total{outcome="queue_full",route="ws"}`))
	for _, e := range []*end{carrier, fleet} { // a busy machine can take longer over the queue than their deadline
		require.NoError(t, e.SetDeadline(time.Now().Add(harness.Patience)))
	}
	converse(carrier, fleet)
}

func TestHealthBodyStopsAt1MiB(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	fleets.report(http.StatusOK, healthy+strings.Repeat(" ", maxBody+1-len(healthy)))
	awaitHealth(p, "down", "the body is larger than 1 MiB")
	fleets.report(http.StatusOK, healthy+strings.Repeat(" ", maxBody-len(healthy)))
	awaitHealth(p, "up", "")
}

func TestRefusalBodyIsCutOffAt1MiB(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for _, size := range []int{maxBody, maxBody + 1} {
		carrier := ask(p, upgrade("/ws/bot"))
		_, _ = io.WriteString(fleets.next(), reply(http.StatusForbidden, strings.Repeat("x", size))) // which may be cut off
		response := carrier.response()
		assert.Equal(t, http.StatusForbidden, response.Status)
		assert.Equal(t, maxBody, len(response.Body))
		carrier.expectEnd()
	}
}
