package relay

import (
	"bytes"
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/internal/carrier"
	"callgate/test/testenv/wspeer"
)

// heldCall starts a call with no fleet. Its search ends when the call does, or the test answers it.
func (r *rig) heldCall(t require.TestingT, secure bool) *rescueCall {
	c := &rescueCall{rig: r, searches: make(chan context.Context, 1), answers: make(chan End)}
	carrier, end := r.leg(t, secure)
	c.testCall = r.join(carrier, carrier, end, End{}, Options{Hold: func(ctx context.Context) (End, bool) {
		select {
		case next := <-c.answers:
			return next, next.Conn != nil
		case <-ctx.Done():
			return End{}, false
		}
	}})
	return c
}

func TestHeldCallsBotGetsAllButTheOldAudioAndPings(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		rapid.Check(t, func(t *rapid.T) {
			d := dialectOf(rapid.SampledFrom(carrier.All).Draw(t, "carrier"))
			var written bytes.Buffer
			writer := wspeer.New(t, &written, true, rapid.SampledFrom([]int{50, 4096}).Draw(t, "fragment"))
			messages := append(d.Carrier.Opening("7"), rapid.SliceOfN(rapid.SampledFrom([]string{
				d.media(0, d.tone()), `{"event":"dtmf"}`, "ping", `{"media":{"payload":"AAAA"},"event":"media"}`,
			}), 0, 8).Draw(t, "messages")...)
			var ends []int
			for _, message := range messages {
				kind := map[bool]int{false: websocket.TextMessage, true: websocket.PingMessage}[message == "ping"]
				require.NoError(t, writer.WriteMessage(kind, []byte(message)))
				ends = append(ends, written.Len())
			}
			stream := written.String()
			onHold := rapid.IntRange(ends[len(d.Carrier.Opening("7"))-1], len(stream)).Draw(t, "sent on hold")
			var want []string
			var pongs string
			for i, message := range messages {
				switch early := ends[i] <= onHold; {
				case message == "ping" && early:
					pongs += frame(Fleet, pong, "ping")
				case message != "ping" && !(early && strings.Contains(message, "payload")):
					want = append(want, message)
				}
			}

			secure := rapid.IntRange(0, 9).Draw(t, "tls") == 9
			call := r.heldCall(t, secure)
			call.talk(t, stream[:onHold])
			hear(t, call.carrier, pongs)
			call.Play([]byte("ring"))
			hear(t, call.carrier, frame(Fleet, text, "ring"))
			call.takeOver(t, secure)
			hear(t, call.carrier, frame(Fleet, text, string(d.Flush())))
			call.Play([]byte("too late"))

			_, err := io.WriteString(call.carrier, stream[onHold:]+closeWith(Carrier, 1000, ""))
			require.NoError(t, err)
			call.carrier.closeWrite()
			got, _ := call.readToClose(t, Fleet, "")
			require.Equal(t, want, got)
			call.fleet.closeWrite()
			requireRest(t, call.carrier, "")
			summary := call.await(t)
			require.False(t, summary.OnHold)
			require.Positive(t, summary.Held)
		})
	})
}

func TestHoldKeepsABoundedAmount(t *testing.T) {
	huge := func(first byte, start, end string) string {
		return frame(Carrier, first, start) + strings.Repeat(frame(Carrier, textMiddle, strings.Repeat("A", 60_000)), 20) + frame(Carrier, textEnd, end)
	}
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call, want := r.heldCall(t, false), []string{"hello"}
		call.talk(t, frame(Carrier, text, "hello")+huge(binaryData&^textEnd, "", ""))
		for i := range 300 {
			want = append(want, string(noise(byte(i), 1000)))
			call.talk(t, frame(Carrier, binaryData, want[i+1]))
		}
		assert.Zero(t, r.keptInAll.Load(), "held calls take nothing from rescues")
		call.takeOver(t, false)
		call.send(t, Fleet, frame(Fleet, ping, ""))
		call.Close("enough")
		got, _ := call.readToClose(t, Fleet, "")
		assert.InDelta(t, 96, len(got), 33)
		assert.Equal(t, append(want[:1:1], want[len(want)-len(got)+1:]...), got, "the text, and the newest binary messages")
		call.hangUp(t)

		call = r.heldCall(t, false)
		call.talk(t, twilio.opening()+huge(textStart, `{"event":"media","media":{"payload":"`, `"}}`))
		call.takeOver(t, false)
		hear(t, call.fleet, twilio.opening())
		call.hangUp(t)

		for _, texts := range []string{huge(textStart, "", ""), strings.Repeat(frame(Carrier, text, strings.Repeat("a", 1000)), 140)} {
			call = r.heldCall(t, false)
			call.talk(t, texts)
			_, closed := call.readToClose(t, Carrier, "")
			assert.Equal(t, 1011, closed.Code)
			assert.Equal(t, tooMuchOnHold, call.hangUp(t).untimed())
		}
	})
}

func TestHoldEndsWithACloseFrame(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		for name, c := range map[string]struct {
			end  func(*rescueCall)
			by   Party
			code int
		}{
			"the carrier closes": {func(c *rescueCall) { c.talk(t, closeWith(Carrier, 1000, "")) }, ByCarrier, 1000},
			"the carrier stops":  {func(c *rescueCall) { c.talk(t, twilio.opening()+twilio.stop()) }, ByCarrier, 1000},
			"we hang up":         {func(c *rescueCall) { c.Close("hung up") }, ByIngress, 1001},
			"no fleet is found":  {func(c *rescueCall) { c.answers <- End{} }, ByIngress, 1011},
		} {
			call := r.heldCall(t, true)
			call.check(r.now() + 2*time.Hour) // a hold is never idle
			c.end(call)
			_, closed := call.readToClose(t, Carrier, "")
			summary := call.hangUp(t)
			assert.Equal(t, []any{c.by, c.code, true}, []any{summary.EndedBy, closed.Code, summary.OnHold}, name)
		}
	})
}
