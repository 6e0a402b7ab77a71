package ingress

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// onEachLeg runs a test with a fleet that speaks TLS, and with one that does not.
func onEachLeg(t *testing.T, test func(*testing.T, *harness.Process, *puppets)) {
	t.Parallel()
	for _, scheme := range []string{"https", "http"} {
		t.Run(scheme, func(t *testing.T) {
			fleets := newPuppets(newLab(t), scheme)
			test(t, fleets.serve(nil), fleets)
		})
	}
}

func TestFramesInTheSameWriteAsAHeadArrive(t *testing.T) {
	onEachLeg(t, func(_ *testing.T, p *harness.Process, fleets *puppets) {
		// The larger counts overflow net/http's buffer, and then a TLS record.
		for _, frames := range []int{1, 1000, 4000} {
			up, down := strings.Repeat(carrierFrame, frames), strings.Repeat(fleetFrame, frames)
			carrier := ask(p, upgrade("/ws/bot")+up)
			fleets.next().send(switching + down).expect(up)
			carrier.expectStatus(http.StatusSwitchingProtocols)
			carrier.expect(down)
		}
	})
}

func TestFrameSentWhileTheFleetDecidesArrives(t *testing.T) {
	onEachLeg(t, func(_ *testing.T, p *harness.Process, fleets *puppets) {
		carrier := ask(p, upgrade("/ws/bot"))
		offer := fleets.next()
		carrier.send(carrierFrame)
		p.AwaitCalls(1)
		offer.send(switching).expect(carrierFrame)
		carrier.expectStatus(http.StatusSwitchingProtocols)
		converse(carrier, offer.end)
	})
}

func TestEitherEndIsHeardAfterTheOtherHasFinished(t *testing.T) {
	onEachLeg(t, func(t *testing.T, p *harness.Process, fleets *puppets) {
		finish := func(first, second *end) {
			first.send("goodbye").closeWrite()
			second.expect("goodbye")
			second.expectEnd()
			time.Sleep(200 * time.Millisecond)
			require.NoError(t, second.send("last words").Close())
			first.expect("last words")
			first.expectEnd()
			p.AwaitCalls(0)
		}
		carrier, fleet := fleets.connect(p)
		finish(carrier, fleet)
		carrier, fleet = fleets.connect(p)
		finish(fleet, carrier)

		lines := awaitEnded(p, 2)
		assert.Equal(t, "carrier closed", lines[0]["reason"])
		assert.Equal(t, "fleet closed", lines[1]["reason"])
	})
}

func TestSlotIsFreedThoughTheFleetNeverCloses(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	carrier, _ := fleets.connect(p)
	began := time.Now()
	require.NoError(t, carrier.Close())
	awaitEnded(p, 1)
	p.AwaitCalls(0)
	assertTook(t, 4900*time.Millisecond, began)
}

func TestOnlySilenceInBothDirectionsEndsACall(t *testing.T) {
	const timeout = 3 * time.Second
	p, fleets := stage(newLab(t), 1, harness.Env{"TUNNEL_TIMEOUT": timeout.String()})
	talker, listeningFleet := fleets.connect(p)
	listener, talkingFleet := fleets.connect(p)
	began := time.Now()
	silent, silentFleet := fleets.connect(p)

	harness.Wait(t, "a call ends", func() bool {
		talker.send(carrierFrame)
		listeningFleet.expect(carrierFrame)
		talkingFleet.send(fleetFrame)
		listener.expect(fleetFrame)
		return len(p.Logged("call ended")) > 0
	})
	assertTook(t, timeout, began)
	converse(talker, listeningFleet)
	converse(listener, talkingFleet)
	silent.expect("\x88\x0e\x03\xe9idle timeout")
	silent.expectEnd()
	silentFleet.expect("\x88\x8e") // the same close frame, masked
	assert.Equal(t, "idle timeout", p.Logged("call ended")[0]["reason"])
}
