package ingress

import (
	"encoding/binary"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/audio"
	"callgate/internal/carrier"
	"callgate/test/harness"
)

func awaitHeld(p *harness.Process, n int) {
	p.T.Helper()
	harness.Wait(p.T, "the calls are held", func() bool { return p.Metric("callgate_held_calls") == float64(n) })
	awaitWaiting(p, n)
}

func addFleet(p *harness.Process, url string) {
	p.T.Helper()
	response := p.API(http.MethodPut, "/api/v1/fleets/late", `{"url":"`+url+`"}`)
	require.Less(p.T, response.Status, 300, response.Body)
}

// toneFile is a WAV file of one frequency, at 44.1 kHz.
func toneFile(hertz float64, length time.Duration) string {
	const rate = 44_100
	var samples []int16
	for i := range int(length.Seconds() * rate) {
		samples = append(samples, int16(8000*math.Sin(2*math.Pi*hertz*float64(i)/rate)))
	}
	data := audio.Linear16.Encode(samples)
	number := func(n int) string { return string(binary.LittleEndian.AppendUint32(nil, uint32(n))) }
	return "RIFF" + number(36+len(data)) + "WAVEfmt " + number(16) + "\x01\x00\x01\x00" + number(rate) + number(2*rate) + "\x02\x00\x10\x00" +
		"data" + number(len(data)) + string(data)
}

// pitch counts how often a sound crosses zero.
func pitch(format audio.Format, sound []byte) float64 {
	samples, rises := format.Encoding.Decode(sound), 0
	for i := 1; i < len(samples); i++ {
		if samples[i-1] < 0 && samples[i] >= 0 {
			rises++
		}
	}
	return float64(rises) / format.Duration(len(sound)).Seconds()
}

func TestHeldCallerHearsTheSoundInItsCarriersWayAndAtItsSpeed(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, "", harness.Env{"HOLD": never, "HOLD_AUDIO": lab.Write("hold.wav", toneFile(500, 700*time.Millisecond))})
	for name, c := range map[string]struct {
		start, shape string
		format       audio.Format
		chunk        int
	}{
		"Twilio": {`"streamSid":"S","start":{"callSid":"1"}`, `{"event":"media","streamSid":"S","media":{"payload":"`, audio.Telephone, 160},
		"Exotel": {
			`"stream_sid":"S","start":{"call_sid":"1","media_format":{"sample_rate":"24000"}}`,
			`{"event":"media","stream_sid":"S","media":{"payload":"`, audio.Format{Encoding: audio.Linear16, Rate: 24_000}, 3200,
		},
		"Plivo": {
			`"start":{"callId":"1","streamId":"S"}`,
			`{"event":"playAudio","streamId":"S","media":{"contentType":"audio/x-mulaw","sampleRate":8000,"payload":"`, audio.Telephone, 160,
		},
		"Telnyx": {
			`"start":{"call_control_id":"1","media_format":{"encoding":"PCMA","sample_rate":8000}}`,
			`{"event":"media","media":{"payload":"`, audio.Format{Encoding: audio.ALaw, Rate: 8000}, 160,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			call, began := ring(p, nil, ""), time.Now()
			call.t = t
			call.say(`{"event":"start",` + c.start + `}`)
			var sound []byte
			for c.format.Duration(len(sound)) < 2*time.Second {
				message, _ := call.next()
				require.True(t, strings.HasPrefix(message.text, c.shape), message.text)
				require.Len(t, message.Media.Payload, c.chunk)
				sound = append(sound, message.Media.Payload...)
				require.Less(t, c.format.Duration(len(sound))-time.Since(began), time.Second)
			}
			assert.InDelta(t, 500, pitch(c.format, sound), 3)
		})
	}
}

func TestHeldCallReachesABotThatIsStartedLater(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, "", harness.Env{"HOLD": never})
	assert.Equal(t, http.StatusOK, p.API(http.MethodGet, "/readyz", "").Status)
	call := ring(p, carrier.Plivo, "1", "first", "second")
	assert.Equal(t, []string{"first", ""}, []string{call.Subprotocol(), call.answer.Get("Sec-WebSocket-Extensions")})
	ponged := false
	call.SetPongHandler(func(payload string) error {
		ponged = payload == "there?"
		return nil
	})
	const digit = `{"event":"dtmf"}`
	call.say(call.media(0), digit, call.media(1))
	require.NoError(t, call.WriteMessage(websocket.PingMessage, []byte("there?")))
	for !ponged {
		call.next()
	}

	awaitHeld(p, 1)
	assert.Equal(t, 1.0, p.Metric(`callgate_pool_demand{pool="default"}`))
	assert.Contains(t, p.Run("status").Stdout, "On hold: 1 call")
	assert.Contains(t, p.Run("calls").Stdout, "held")
	assert.Contains(t, p.Run("why", "1").Stdout, "still on hold")

	heard := make(chan []string, 1)
	addFleet(p, bots(lab, func(bot *websocket.Conn, r *http.Request) {
		bot.SetPingHandler(func(string) error { return assert.AnError })
		offers := slices.Concat(r.Header["Sec-Websocket-Protocol"], r.Header["Sec-Websocket-Extensions"], r.Header["X-Callgate-Try"])
		heard <- append(offers, hearUntil(bot, "media")...)
		_ = bot.WriteMessage(websocket.TextMessage, []byte(`{"event":"hello"}`))
		hearUntil(bot, "stop")
	}))
	assert.Equal(t, `{"event":"clearAudio","streamId":"1"}`, call.afterAudio())
	call.say(`{"event":"clearedAudio"}`, call.media(2))
	assert.Equal(t, []string{"first", carrier.Plivo.Opening("1")[0], digit, call.media(2)}, <-heard)
	message, _ := call.next()
	assert.Equal(t, "hello", message.Event)
	awaitHeld(p, 0)

	require.NoError(t, call.Close())
	line := awaitEnded(p, 1)[0]
	assert.Equal(t, []string{"connected", "late"}, []string{line["outcome"], line["fleet"]})
	held, _ := strconv.Atoi(line["held_ms"])
	spoke, _ := strconv.Atoi(line["first_bot_message_ms"])
	ended, _ := strconv.Atoi(line["ended_after_ms"])
	assert.Positive(t, held)
	assert.LessOrEqual(t, held+spoke, ended+1, "the bot's time counts from when it got the call")
	assert.Equal(t, 1.0, p.Metric(`callgate_calls_total{outcome="connected",route="ws"}`))
}

func TestHoldRunsOutWithItsLastSound(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, "", harness.Env{
		"HOLD": "3s", "HOLD_SILENT": "Telnyx",
		"HOLD_AUDIO": lab.Write("hold.wav", toneFile(500, time.Second)), "HOLD_END_AUDIO": lab.Write("end.wav", toneFile(1500, time.Second/2)),
	})
	twilio, telnyx, unknown := ring(p, carrier.Twilio, "1"), ring(p, carrier.Telnyx, "2"), ring(p, nil, "")
	sound, code := twilio.untilClosed()
	assert.Equal(t, websocket.CloseNormalClosure, code)
	end := len(sound) - 4000
	assert.InDelta(t, 500, pitch(audio.Telephone, sound[:end]), 5)
	assert.InDelta(t, 1500, pitch(audio.Telephone, sound[end:]), 5)
	for _, call := range []*phone{telnyx, unknown} {
		_, code := call.next()
		assert.Equal(t, websocket.CloseNormalClosure, code, "after silence")
	}
	harness.Wait(t, "the calls are counted", func() bool { return p.Metric(`callgate_calls_total{outcome="hold_timeout",route="ws"}`) == 3 })
	awaitHeld(p, 0)
}

func TestHeldCallerWhoLeavesIsSentToNoFleet(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"HOLD": never, "MAXCONN": "1", "QUEUE_TIMEOUT": "0s"})
	first, bot := fleets.connect(p)
	cut, polite, stopping := ring(p, carrier.Twilio, "1"), ring(p, carrier.Twilio, "2"), ring(p, carrier.Twilio, "3")
	awaitHeld(p, 3)
	require.NoError(t, cut.Close())
	require.NoError(t, polite.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(1000, "")))
	stopping.say(carrier.Twilio.Stop("3", 0))
	for _, call := range []*phone{polite, stopping} {
		_, code := call.untilClosed()
		assert.Equal(t, websocket.CloseNormalClosure, code)
	}
	harness.Wait(t, "the calls are counted", func() bool { return p.Metric(`callgate_calls_total{outcome="abandoned",route="ws"}`) == 3 })
	awaitHeld(p, 0)
	require.NoError(t, first.Close())
	require.NoError(t, bot.Close())
	fleets.expectNoOffer(p)
}

func TestHeldCallIsHeldAgainAfterA429AndEndsAfterAnyOtherRefusal(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"HOLD": never, "MAXCONN": "1", "QUEUE_TIMEOUT": "0s", "CHECK_INTERVAL": "100ms"})
	passedOn := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, ""))
	passedOn.expectStatus(http.StatusTooManyRequests)

	for _, status := range []int{http.StatusForbidden, http.StatusBadGateway} {
		p.AwaitFleet("fleet1", "is free", func(view harness.FleetView) bool { return view.Calls == 0 && view.Free > 0 })
		require.Zero(t, p.Run("drain", "fleet1").Code)
		call := ring(p, carrier.Twilio, "1")
		require.Zero(t, p.Run("ready", "fleet1").Code)
		fleets.next().send(reply(http.StatusTooManyRequests, ""))
		fleets.next().send(reply(status, ""))
		_, code := call.untilClosed()
		assert.Equal(t, websocket.CloseInternalServerErr, code)
	}
	harness.Wait(t, "the calls are counted", func() bool { return p.Metric(`callgate_calls_total{outcome="fleet_refused",route="ws"}`) == 2 })
}

func TestWithRetry429AFullFleetsCallIsHeld(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"HOLD": never, "RETRY_429": "true", "CHECK_INTERVAL": "100ms"})
	caller := ask(p, upgrade("/ws/bot"))
	fleets.next().send(reply(http.StatusTooManyRequests, ""))
	caller.expectStatus(http.StatusSwitchingProtocols)
	converse(caller, fleets.next().send(switching))
}

func TestBadSoundIsRefusedAndTheOldOneStays(t *testing.T) {
	lab := newLab(t)
	env := harness.Env{"HOLD": never, "HOLD_AUDIO": lab.Write("hold.wav", toneFile(500, time.Second))}
	p := serve(lab, "", env)
	hears := func() float64 {
		message, _ := ring(p, carrier.Exotel, "1").next()
		return pitch(audio.Format{Encoding: audio.Linear16, Rate: 8000}, message.Media.Payload)
	}
	lab.Write("hold.wav", toneFile(900, time.Second))
	p.Signal(syscall.SIGHUP)
	harness.Wait(t, "the new sound is played", func() bool { return math.Abs(hears()-900) < 20 })

	lab.Write("hold.wav", "ID3\x03\x00\x00\x00\x00\x00\x00 and so on")
	p.Signal(syscall.SIGHUP)
	p.AwaitLog("the hold's sound stays as it was")
	assert.InDelta(t, 900, hears(), 20)
	for _, command := range []string{"check", "serve"} {
		result := p.Run(command)
		assert.NotZero(t, result.Code)
		assert.Regexp(t, "CALLGATE_HOLD_AUDIO.*MP3", result.Stdout+result.Stderr)
	}
}

func TestHeldCallGoesOnThroughAStop(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"HOLD": never, "MAXCONN": "1", "QUEUE_TIMEOUT": "0s"})
	first, bot := fleets.connect(p)
	held := ask(p, upgrade("/ws/bot"))
	held.expectStatus(http.StatusSwitchingProtocols)
	p.Signal(syscall.SIGTERM)
	p.AwaitLog("stopping once the calls have ended")
	require.NoError(t, first.Close())
	require.NoError(t, bot.Close())
	bot = fleets.next().send(switching)
	converse(held, bot)
	require.NoError(t, held.Close())
	require.NoError(t, bot.Close())
	assert.Zero(t, p.ExitCode())
}

func TestHeldCallWhoseBotFailsIsHeldAgainWhileTheOthersAreFull(t *testing.T) {
	lab, heard := newLab(t), make(chan []string, 1)
	working := bots(lab, func(bot *websocket.Conn, r *http.Request) {
		if r.Header.Get("X-Callgate-Try") == "" {
			greet(bot, r)
			return
		}
		heard <- hearUntil(bot, "stop")
	})
	broken := bots(lab, func(bot *websocket.Conn, _ *http.Request) { hearUntil(bot, "media") })
	p := serve(lab, "working="+working, harness.Env{"HOLD": never, "RESCUE": "true", "MAXCONN": "1", "MEASURE_AUDIO": "true", "QUEUE_TIMEOUT": "0s"})
	first, call := ring(p, carrier.Twilio, "1"), ring(p, carrier.Twilio, "2")
	awaitHeld(p, 1)
	addFleet(p, broken)
	const flush = `{"event":"clear","streamSid":"MZ2"}`
	require.Equal(t, flush, call.afterAudio())
	call.say(call.media(1))

	message, _ := call.next()
	require.NotEmpty(t, message.Media.Payload, "it rings again")
	awaitHeld(p, 1)
	require.NoError(t, first.Close())
	require.Equal(t, flush, call.afterAudio())
	call.say(call.media(2), carrier.Twilio.Stop("2", 3))
	assert.Equal(t, append(carrier.Twilio.Opening("2"), call.media(2), carrier.Twilio.Stop("2", 3)), <-heard)
	awaitHeld(p, 0)
	assert.InDelta(t, 1, p.Metric(`callgate_rescues_total{result="rescued"}`), 0)
}

func TestHeldCallWhoseOnlyBotFailsEndsAndWhyNamesTheFailure(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, "", harness.Env{"HOLD": never, "RESCUE": "true"})
	call := ring(p, carrier.Twilio, "1")
	awaitHeld(p, 1)
	addFleet(p, bots(lab, func(bot *websocket.Conn, _ *http.Request) { hearUntil(bot, "start") }))
	_, code := call.untilClosed()
	assert.Equal(t, websocket.CloseInternalServerErr, code)
	awaitEnded(p, 1)
	assert.Regexp(t, `held for .*\. late .* before the bot spoke\. No fleet took over`, p.Run("why", "CA1").Stdout)
}

func TestWhyKnowsThatACallIsLiveDuringTheLastSound(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, "", harness.Env{"HOLD": "1s", "HOLD_END_AUDIO": lab.Write("end.wav", toneFile(500, time.Minute))})
	call := ring(p, carrier.Twilio, "1")
	defer call.Close()
	harness.Wait(t, "the time has run out", func() bool {
		why := p.API(http.MethodGet, "/api/v1/why?id=CA1", "").Body
		return strings.Contains(why, `"hold_timeout"`) && strings.Contains(why, `"live":true`)
	})
}
