package ingress

import (
	"encoding/binary"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func rescuing() harness.Env { return harness.Env{"RESCUE": "true"} }

func closing(code uint16) string {
	return string(binary.BigEndian.AppendUint16([]byte("\x88\x02"), code))
}

func TestRescuedBotGetsTheSameRequestAndEveryByteOnce(t *testing.T) {
	const (
		agreed = "Sec-WebSocket-Protocol: audio\r\nSec-WebSocket-Extensions: permessage-deflate"
		// A compressed message in two fragments, with a ping between them.
		early = "\x41\x83\x00\x00\x00\x00\xf2\x48\xcd" + "\x89\x80\x00\x00\x00\x00" + "\x80\x84\x00\x00\x00\x00\xc9\xc9\x07\x00"
	)
	p, fleets := stage(newLab(t), 4, rescuing())
	carrier := ask(p, upgrade("/ws/bot?a=1", agreed, "X-Callgate-Try: 7"))
	first := fleets.next()
	first.send(withFields(switching, agreed))
	carrier.expectStatus(http.StatusSwitchingProtocols)
	carrier.send(early)
	first.expect(early)
	first.send(closing(1011))
	assert.NotContains(t, first.head, "X-Callgate-Try")

	fleets.next().send(switching).expectEnd() // it does not agree, so it gets no frame
	second := fleets.next()
	assert.Equal(t, first.head, strings.Replace(second.head, "X-Callgate-Try: 2\r\n", "", 1))
	assert.Equal(t, "2", second.request().Header.Get("X-Callgate-Try"))
	second.send(withFields(switching, agreed)).expect(early)
	require.NoError(t, second.Close())

	third := fleets.next()
	assert.Equal(t, "3", third.request().Header.Get("X-Callgate-Try"))
	third.send(withFields(switching, agreed)).expect(early)
	converse(carrier, third.end)

	p.AwaitCalls(1)
	assert.Contains(t, p.API(http.MethodGet, "/api/v1/calls", "").Body, `"fleet":"`+third.fleet+`","status":101`)
	assert.Equal(t, 2.0, p.Metric(`callgate_rescues_total{result="rescued"}`))
	require.NoError(t, carrier.Close())
	require.NoError(t, third.Close())
	line := awaitEnded(p, 1)[0]
	assert.Equal(t, []string{third.fleet, "4"}, []string{line["fleet"], line["tries"]})
	p.AwaitCalls(0)
}

func TestOnlyAFailureBeforeTheBotSpeaksIsRescued(t *testing.T) {
	p, fleets := stage(newLab(t), 2, rescuing())
	for _, code := range []uint16{1001, 1011, 1012, 1013, 1014} {
		carrier, first := fleets.connect(p)
		first.send(closing(code))
		converse(carrier, fleets.next().send(switching))
	}
	for _, sent := range []string{closing(1000), closing(1008), closing(1010), closing(4000), fleetFrame + closing(1011)} {
		carrier, fleet := fleets.connect(p)
		fleet.send(sent)
		carrier.expect(sent)
	}
	fleets.expectNoOffer(p)
}

func TestFirstFailureIsPassedOnIfNoFleetTakesOver(t *testing.T) {
	p, fleets := stage(newLab(t), 3, rescuing())
	carrier, first := fleets.connect(p)
	first.send(closing(1012))
	fleets.next().send(reply(http.StatusTooManyRequests, atCapacity))
	fleets.next().send(switching + closing(1011))
	carrier.expect(closing(1012))
	assert.Equal(t, 1.0, p.Metric(`callgate_rescues_total{result="failed"}`))
	p.AwaitCalls(0)
}

func TestRescueWaitsForASlotRatherThanExceedACap(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"RESCUE": "true", "MAXCONN": "1", "QUEUE_TIMEOUT": never})
	_, occupying := fleets.connect(p)
	occupying.send(fleetFrame)
	carrier, first := fleets.connect(p)
	require.NoError(t, first.Close())
	awaitWaiting(p, 1)
	p.AwaitCalls(1)

	require.NoError(t, occupying.Close())
	converse(carrier, fleets.next().send(switching))
}

func TestFleetThatWasOnlyOutrunMayTakeARescue(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"RESCUE": "true", "HEDGE_AFTER": "100ms"})
	carrier := ask(p, upgrade("/ws/bot"))
	outrun, winner := fleets.next(), fleets.next()
	winner.send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	winner.send(closing(1011))
	second := fleets.next()
	assert.Equal(t, outrun.fleet, second.fleet)
	converse(carrier, second.send(switching))
}

func TestNoRescueByDefault(t *testing.T) {
	p, fleets := stage(newLab(t), 2, nil)
	carrier, fleet := fleets.connect(p)
	fleet.send(closing(1011))
	carrier.expect(closing(1011))
	fleets.expectNoOffer(p)
}
