package ingress

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/carrier"
	"callgate/test/harness"
)

func TestCompressedCallHasItsIDAndFirstSound(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, bots(lab, greet), nil)
	call := ring(p, carrier.Twilio, "1")
	require.Contains(t, call.answer.Get("Sec-WebSocket-Extensions"), "permessage-deflate")
	message, _ := call.next()
	assert.Equal(t, string(greeting("MZ1")), message.text)
	require.NoError(t, call.Close())
	line := awaitEnded(p, 1)[0]
	assert.Equal(t, "CA1", line["carrier_call_id"])
	assert.Regexp(t, `^\d+$`, line["first_bot_sound_ms"])
	assert.NotContains(t, p.Log(), "payload")
}

func TestCompressionIsNotOfferedWhereEveryMessageIsRead(t *testing.T) {
	for name, value := range map[string]string{"MEASURE_AUDIO": "true", "FIRST_SOUND_TIMEOUT": never} {
		t.Run(name, func(t *testing.T) {
			lab := newLab(t)
			p := serve(lab, bots(lab, greet), harness.Env{name: value})
			assert.Empty(t, ring(p, carrier.Twilio, "1").answer.Get("Sec-WebSocket-Extensions"))
		})
	}
}

func TestFirstSoundIsNullForASilentBotAndAbsentForAnUnknownCarrier(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, bots(lab, func(bot *websocket.Conn, _ *http.Request) {
		hearUntil(bot, "start")
		_ = bot.WriteMessage(websocket.TextMessage, []byte(`{"event":"clear"}`))
		hearUntil(bot, "stop")
	}), harness.Env{"MAX_CALL_LENGTH": never})
	unknown := ring(p, nil, "")
	unknown.say(`{"event":"start","callSid":"other"}`)
	for _, call := range []*phone{unknown, ring(p, carrier.Twilio, "1")} {
		call.next()
		require.NoError(t, call.Close())
	}
	awaitEnded(p, 2)
	record := func(id string) (body string) {
		harness.Wait(t, "the call is stored", func() bool {
			body = p.API(http.MethodGet, "/api/v1/history?carrier_call_id="+id, "").Body
			return strings.Contains(body, `"ended_by"`)
		})
		return body
	}
	assert.Contains(t, record("CA1"), `"first_bot_sound_ms":null`)
	assert.NotContains(t, record("other"), "first_bot_sound_ms")
}

func TestSilentBotIsReplacedOrItsCallEnds(t *testing.T) {
	for _, rescue := range []string{"true", "false"} {
		t.Run("rescue="+rescue, func(t *testing.T) {
			lab := newLab(t)
			secondGreets := func(bot *websocket.Conn, r *http.Request) {
				if r.Header.Get("X-Callgate-Try") != "" {
					greet(bot, r)
					return
				}
				_ = bot.WriteMessage(websocket.TextMessage, []byte(`{"event":"error"}`))
				hearUntil(bot, "stop")
			}
			p := serve(lab, bots(lab, secondGreets)+","+bots(lab, secondGreets), harness.Env{"FIRST_SOUND_TIMEOUT": "3s", "RESCUE": rescue})
			call := ring(p, carrier.Twilio, "1")
			assert.Equal(t, `{"event":"error"}`, call.afterAudio())
			if rescue == "true" {
				assert.Equal(t, `{"event":"clear","streamSid":"MZ1"}`, call.afterAudio())
				message, _ := call.next()
				assert.Equal(t, string(greeting("MZ1")), message.text)
				require.NoError(t, call.Close())
			} else {
				_, code := call.next()
				assert.Equal(t, websocket.CloseInternalServerErr, code)
			}
			awaitEnded(p, 1)
			assert.Contains(t, p.Run("why", "CA1").Stdout, "the bot made no sound")
		})
	}
}

func TestCallEndsAtMaxCallLength(t *testing.T) {
	lab := newLab(t)
	p := serve(lab, bots(lab, greet), harness.Env{"MAX_CALL_LENGTH": "1s"})
	_, code := ring(p, carrier.Twilio, "1").untilClosed()
	assert.Equal(t, websocket.CloseGoingAway, code)
	assert.Equal(t, "ingress", awaitEnded(p, 1)[0]["ended_by"])
}

// countedBots starts n fleets of the same bot, and counts its calls.
func countedBots(lab *harness.Lab, n int, serve func(*websocket.Conn)) (fleets string, started *atomic.Int32) {
	started = new(atomic.Int32)
	urls := make([]string, n)
	for i := range urls {
		urls[i] = bots(lab, func(bot *websocket.Conn, _ *http.Request) {
			started.Add(1)
			serve(bot)
		})
	}
	return strings.Join(urls, ","), started
}

func TestBotThatLeavesAfterTheCarriersStopHasNotFailed(t *testing.T) {
	lab := newLab(t)
	fleets, started := countedBots(lab, 4, func(bot *websocket.Conn) { hearUntil(bot, "stop") })
	p := serve(lab, fleets, rescuing())
	const calls = 12 // three for each fleet
	for range calls {
		call := ring(p, carrier.Twilio, "1")
		call.say(carrier.Twilio.Stop("1", 0))
		_, _, err := call.ReadMessage()
		require.Error(t, err)
		require.NoError(t, call.Close())
	}
	for _, line := range awaitEnded(p, calls) {
		assert.NotContains(t, line["attempts"], "dropped")
	}
	assert.EqualValues(t, calls, started.Load())
	assert.NotContains(t, p.Run("status").Stdout, "failing")
}

func TestCallThatEveryBotDropsVisitsThreeOfTwentyFleets(t *testing.T) {
	lab := newLab(t)
	answered := make(chan bool, 20)
	fleets, started := countedBots(lab, 20, func(bot *websocket.Conn) {
		hearUntil(bot, "start")
		_ = bot.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(1011, ""), time.Time{})
		_, _, err := bot.ReadMessage()
		answered <- websocket.IsCloseError(err, 1011)
	})
	p := serve(lab, fleets, rescuing())
	p.AwaitReports()
	_, code := ring(p, carrier.Twilio, "1").next()
	assert.Equal(t, 1011, code)
	awaitEnded(p, 1)
	require.EqualValues(t, 3, started.Load())
	assert.False(t, slices.Contains([]bool{<-answered, <-answered, <-answered}, false), "each close frame is answered")
}
