package relay

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/carrier"
)

// runOut makes the time for the first sound pass.
func (c *testCall) runOut() {
	c.fleetSince.store(c.fleetSince.load() - c.options.FirstSoundTimeout)
	c.requireSound()
}

func TestCallEndsIfItsBotIsNotHeardInTime(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		for name, c := range map[string]struct {
			carrier, bot string
			ends         bool
		}{
			"a sound":                         {twilio.opening(), frame(Fleet, text, twilio.play(twilio.tone())), false},
			"silence":                         {twilio.opening(), frame(Fleet, text, twilio.play(twilio.quiet())), true},
			"the caller has gone":             {twilio.opening() + twilio.stop(), frame(Fleet, ping, ""), false},
			"an unknown carrier's message":    {frame(Carrier, text, "hello"), frame(Fleet, binaryData, "\x00"), false},
			"an unknown carrier's no message": {frame(Carrier, text, "hello"), frame(Fleet, ping, ""), true},
		} {
			reports := make(chan FleetReport, 1)
			call := r.start(t, false, Options{FirstSoundTimeout: time.Hour, Report: func(report FleetReport) { reports <- report }})
			call.send(t, Carrier, c.carrier)
			call.send(t, Fleet, c.bot)
			call.check(r.now())
			call.runOut()
			if c.ends {
				_, closed := call.readToClose(t, Carrier, "")
				assert.Equal(t, 1011, closed.Code, name)
			}
			assert.Equal(t, c.ends, call.hangUp(t).EndedBy == ByIngress, name)
			assert.Equal(t, c.ends, receiveFrom(t, reports).SoundOverdue, name)
		}
	})
}

func TestSilentBotIsReplacedAndTheNextGetsNoAnswersToItsMessages(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		plivo := dialectOf(carrier.Plivo)
		call := r.rescueCallWith(t, true, Options{FirstSoundTimeout: time.Hour})
		speech, quiet := frame(Carrier, text, plivo.media(0, plivo.tone())), frame(Fleet, text, plivo.play(plivo.quiet()))
		call.send(t, Carrier, plivo.opening(), frame(Carrier, text, `{"event":"playedStream"}`), speech)
		call.send(t, Fleet, quiet[:50])
		call.runOut()
		call.send(t, Fleet, quiet[50:])
		_, closed := call.readToClose(t, Fleet, "")
		assert.Equal(t, 1011, closed.Code)
		call.fleet.tcp.Close()

		receiveFrom(t, call.searches)
		call.talk(t, speech[:50])
		call.takeOver(t, true)
		hear(t, call.carrier, frame(Fleet, text, string(plivo.Flush())))
		cleared := frame(Carrier, text, `{"event":"clearedAudio"}`)
		_, err := io.WriteString(call.carrier, speech[50:]+cleared+speech)
		require.NoError(t, err)
		hear(t, call.fleet, plivo.opening()+speech+speech+speech)
		call.send(t, Fleet, frame(Fleet, text, plivo.play(plivo.tone())))
		call.send(t, Carrier, cleared) // the new bot's own
		assert.True(t, call.hangUp(t).Sounded)
		assert.Empty(t, call.searches)
	})
}

func TestSilentCallThatNoFleetTakesOverEndsWith1011(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call := r.rescueCallWith(t, true, Options{FirstSoundTimeout: 50 * time.Millisecond})
		receiveFrom(t, call.searches)
		call.fleet.tcp.Close()
		call.takeOver(t, true) // which has the same time
		receiveFrom(t, call.searches)
		call.answers <- End{}
		_, closed := call.readToClose(t, Carrier, "")
		assert.Equal(t, 1011, closed.Code)
		assert.Equal(t, noSound, call.hangUp(t).untimed())
	})
}

func TestBotThatFailsAfterAMessageIsReplacedUnlessThatTearsIt(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		for sent, rescued := range map[string]bool{
			frame(Fleet, text, `{"event":"error"}`):        true,
			frame(Fleet, textStart, `{"event":`):           false,
			frame(Fleet, text, twilio.play(twilio.tone())): false,
		} {
			call := r.rescueCallWith(t, false, Options{FirstSoundTimeout: time.Hour})
			call.send(t, Carrier, twilio.opening())
			if last := sent + closeWith(Fleet, 1011, ""); rescued {
				call.send(t, Fleet, sent)
				call.fail(t, closeWith(Fleet, 1011, ""))
			} else {
				call.send(t, Fleet, last)
				assert.Empty(t, call.searches)
			}
			call.hangUp(t)
		}
	})
}

func TestFullCopyLosesItsOldestAudioAndNothingElse(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call := r.rescueCallWith(t, false, Options{FirstSoundTimeout: time.Hour})
		want, audio := carrier.Twilio.Opening("7"), []string{}
		call.send(t, Carrier, twilio.opening())
		for i := range 30 {
			digit := `{"event":"dtmf","dtmf":{"digit":"` + strings.Repeat("1", i) + `"}}`
			stream := frame(Carrier, text, digit)
			for n := range 50 {
				audio = append(audio, twilio.media(50*i+n, twilio.tone()))
				stream += frame(Carrier, text, audio[len(audio)-1])
			}
			call.send(t, Carrier, stream)
			want = append(want, digit)
		}
		assert.LessOrEqual(t, r.keptInAll.Load(), int64(maxKeptByCall))
		call.fail(t, "")
		call.takeOver(t, false)
		call.send(t, Fleet, frame(Fleet, ping, ""))
		call.Close("enough")

		messages, _ := call.readToClose(t, Fleet, "")
		got := map[bool][]string{}
		for _, message := range messages {
			isAudio := strings.Contains(message, "payload")
			got[isAudio] = append(got[isAudio], message)
		}
		assert.Equal(t, want, got[false])
		assert.Greater(t, len(got[true]), 100)
		assert.Equal(t, audio[len(audio)-len(got[true]):], got[true])
		call.hangUp(t)
	})
}

func TestCallEndsAtItsLongestLength(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call := r.start(t, true, Options{MaxLength: 30 * time.Millisecond})
		for _, side := range []Side{Carrier, Fleet} {
			_, closed := call.readToClose(t, side, "")
			assert.Equal(t, 1001, closed.Code)
		}
		assert.GreaterOrEqual(t, call.hangUp(t).EndedAfter, 30*time.Millisecond)
	})
}
