package relay

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/test/testenv/wspeer"
)

// The first bytes of frames.
const (
	textStart, textMiddle, textEnd = 0x01, 0x00, 0x80
	text, binaryData               = 0x81, 0x82
	closing, ping, pong            = 0x88, 0x89, 0x8a
)

// frame returns one of less than 64 KiB, masked if it is the carrier's.
func frame(from Side, first byte, payload string) string {
	head := []byte{first, byte(len(payload))}
	if len(payload) > 125 {
		head = binary.BigEndian.AppendUint16([]byte{first, 126}, uint16(len(payload)))
	}
	if from == Fleet {
		return string(head) + payload
	}
	head[1] |= 0x80
	masked := []byte(payload)
	for i := range masked {
		masked[i] ^= "mask"[i%4]
	}
	return string(head) + "mask" + string(masked)
}

func closeWith(from Side, code int, reason string) string {
	return frame(from, closing, string(websocket.FormatCloseMessage(code, reason)))
}

func (c *testCall) peer(side Side) peer { return [...]peer{c.carrier, c.fleet}[side] }

// send waits until the other side has what this one sends, and the ear has read it.
func (c *testCall) send(t require.TestingT, from Side, frames ...string) {
	say(t, c.peer(from), c.peer(from.other()), strings.Join(frames, ""))
	c.pump.inspect(from) // waits for a loop's turn to end
}

// hangUp closes both peers, and returns the summary.
func (c *testCall) hangUp(t require.TestingT) Summary {
	c.carrier.closeWrite()
	c.fleet.closeWrite()
	return c.await(t)
}

// readToClose has a library read all that a side gets, which must end with one close frame.
func (c *testCall) readToClose(t require.TestingT, side Side, before string) (messages []string, closed websocket.CloseError) {
	rest, err := io.ReadAll(c.peer(side))
	require.NoError(t, err)
	stream := append([]byte(before), rest...)
	reader := wspeer.New(t, struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(stream), io.Discard}, side == Carrier, 0)
	for {
		_, message, err := reader.ReadMessage()
		if err != nil {
			found, ok := errors.AsType[*websocket.CloseError](err)
			require.True(t, ok, err)
			return messages, *found
		}
		messages = append(messages, string(message))
	}
}

func (e Ending) untimed() Ending {
	e.EndedAfter = 0
	return e
}

func TestEndingIsThatOfWhoeverWasFirst(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		for _, side := range []Side{Carrier, Fleet} {
			other, by, name := side.other(), side.party(), side.String()

			call := r.call(t)
			call.send(t, side, closeWith(side, 4000, "bye"))
			call.send(t, other, closeWith(other, 1000, ""))
			call.peer(other).closeWrite()
			_, _ = io.ReadAll(call.peer(side))
			assert.Equal(t, Ending{by, 4000, "bye", name + " closed", 0}, call.hangUp(t).untimed(), "though the other's connection ends first")

			call = r.call(t)
			call.send(t, side, frame(side, closing, ""))
			assert.Equal(t, Ending{by, 1005, "", name + " closed", 0}, call.hangUp(t).untimed())

			call = r.call(t)
			call.peer(side).reset()
			_, _ = io.ReadAll(call.peer(other))
			_, _ = io.WriteString(call.peer(other), closeWith(other, 1011, "it has gone"))
			assert.Equal(t, Ending{by, 1006, "", name + " broke off", 0}, call.hangUp(t).untimed(), "though the other then sends a close frame")
		}
	})
}

func TestCloseFrameCountsThoughAWriteFailedBeforeItWasRead(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		call := r.call(t)
		call.writeFailed(Carrier, io.ErrUnexpectedEOF)
		call.send(t, Carrier, closeWith(Carrier, 1000, ""))
		assert.Equal(t, Ending{ByCarrier, 1000, "", "carrier closed", 0}, call.hangUp(t).untimed())
	})
}

// gist is a report in a word.
func (r FleetReport) gist() string {
	if r.Spoke {
		return "spoke"
	}
	return map[Party]string{"": "silent", ByFleet: "failed", ByCarrier: "left", ByIngress: "dismissed"}[r.EndedBy]
}

func TestFleetIsReportedOnce(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		for name, c := range map[string]struct {
			act  func(*testCall)
			want string
		}{
			"it speaks":      {func(c *testCall) { c.send(t, Fleet, frame(Fleet, textStart, "hi"), closeWith(Fleet, 1011, "")) }, "spoke"},
			"it is silent":   {func(c *testCall) { c.check(r.now() + time.Minute) }, "silent"},
			"it closes":      {func(c *testCall) { c.send(t, Fleet, frame(Fleet, ping, ""), closeWith(Fleet, 1000, "")) }, "failed"},
			"it drops":       {func(c *testCall) { c.fleet.reset() }, "failed"},
			"carrier closes": {func(c *testCall) { c.send(t, Carrier, closeWith(Carrier, 1000, "")) }, "left"},
			"we hang up":     {func(c *testCall) { c.Close("hung up") }, "dismissed"},
		} {
			reports := make(chan FleetReport, 2)
			call := r.start(t, true, Options{ReportAfter: time.Minute, Report: func(report FleetReport) { reports <- report }})
			c.act(call)
			assert.Equal(t, c.want, receiveFrom(t, reports).gist(), name)
			call.hangUp(t)
			assert.Empty(t, reports, name)
		}
	})
}

func TestNoHookRunsBeforeTheStart(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		carrier, carrierEnd := r.leg(t, false)
		defer carrier.Close()
		fleet, fleetEnd := r.leg(t, false)
		defer fleet.Close()
		ended := make(chan Summary, 1)
		tunnel := r.NewTunnel(carrierEnd, fleetEnd, Options{Done: func(summary Summary) { ended <- summary }})
		tunnel.Close("hung up")
		_, _ = io.ReadAll(carrier)
		assert.Empty(t, ended)
		tunnel.Start()
		assert.Equal(t, "hung up", receiveFrom(t, ended).Reason)
	})
}

func TestFirstThreeTextsAreHandedOverHoweverTheyAreFramed(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		long := string(noise(4, 20_000))
		rapid.Check(t, func(t *rapid.T) {
			var stream string
			var want, got []string
			count, texts := rapid.IntRange(0, 6).Draw(t, "messages"), 0
			for range count {
				message := long[:rapid.OneOf(rapid.IntRange(0, 300), rapid.IntRange(maxTextSize-1, maxTextSize+1)).Draw(t, "size")]
				kind := rapid.SampledFrom([]byte{text, text, binaryData}).Draw(t, "kind")
				if cut := rapid.IntRange(0, len(message)).Draw(t, "fragment"); cut > 0 {
					stream += frame(Carrier, kind&^textEnd, message[:cut]) + frame(Carrier, ping, "?") + frame(Carrier, textEnd, message[cut:])
				} else {
					stream += frame(Carrier, kind, message)
				}
				if kind == text && texts < 3 {
					want = append(want, message[:min(len(message), maxTextSize)])
				}
				if kind != binaryData {
					texts++
				}
			}
			call := r.start(t, false, Options{Text: func(message []byte) { got = append(got, string(message)) }})
			for stream != "" {
				n := min(len(stream), rapid.OneOf(rapid.IntRange(1, 9), rapid.IntRange(1, 30_000)).Draw(t, "read"))
				call.send(t, Carrier, stream[:n])
				stream = stream[n:]
			}
			call.send(t, Fleet, frame(Fleet, text, "the bot's are not read"))
			summary := call.hangUp(t)
			require.Equal(t, want, got)
			require.Equal(t, []int64{int64(count), 1}, []int64{summary.In.Messages, summary.Out.Messages})
		})
	})
}

func TestTimesCountDataFramesUpToTheEnding(t *testing.T) {
	r := newRig(t, time.Hour, false)
	tunnel := newTunnel(r.Relay, Options{})
	tunnel.started = r.now() - 10*time.Second
	tunnel.fleetSince.store(tunnel.started)
	for side := range tunnel.flows {
		tunnel.flows[side].lastData.store(tunnel.started)
	}
	at := func(seconds int, from Side, first byte) {
		tunnel.pass(from, []byte(frame(from, first, "")), nil, tunnel.started+time.Duration(seconds)*time.Second)
	}
	at(1, Carrier, textStart)
	at(2, Fleet, ping)
	at(3, Fleet, text)
	at(4, Carrier, ping)
	at(8, Carrier, textMiddle)
	at(9, Carrier, textEnd)
	live := tunnel.Summary()
	assert.Equal(t, Flow{Messages: 1, FirstMessage: time.Second, LongestGap: 7 * time.Second}, live.In)
	assert.Equal(t, 3*time.Second, live.Out.FirstMessage)
	assert.GreaterOrEqual(t, live.Out.LongestGap, 7*time.Second, "it is still silent")

	at(10, Carrier, closing)
	at(1000, Fleet, text)
	ended := tunnel.Summary()
	assert.Equal(t, ended.EndedAfter-3*time.Second, ended.Out.LongestGap)
}

func TestStallAndNetworkAreMeasured(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		call := r.call(t)
		go func() { _, _ = call.fleet.Write(make([]byte, 4<<20)) }()
		require.Eventually(t, func() bool { return call.Summary().Out.Stalled > 50*time.Millisecond }, maxWait, time.Millisecond)
		_, err := io.CopyN(io.Discard, call.carrier, 4<<20)
		require.NoError(t, err)
		summary := call.hangUp(t)
		assert.Zero(t, summary.In.Stalled)
		if runtime.GOOS != "linux" {
			return
		}
		assert.Greater(t, summary.Out.Stalled, 20*time.Millisecond)
		for _, tcp := range []*TCP{summary.CarrierTCP, summary.FleetTCP} {
			require.NotNil(t, tcp)
			assert.Positive(t, tcp.RTT)
		}
	})
}

func TestOurCloseFrameComesBetweenTwoFrames(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		r.grace = maxWait
		rapid.Check(t, func(t *rapid.T) {
			call, message := r.start(t, false, Options{}), strings.Repeat("audio", 26)
			var streams [2]string
			var cuts [2]int
			for _, side := range []Side{Carrier, Fleet} {
				streams[side] = strings.Repeat(frame(side, text, message), 3)
				size := len(streams[side]) / 3
				cuts[side] = rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(size-1, size+9), rapid.IntRange(0, 2*size)).Draw(t, "sent")
				call.send(t, side, streams[side][:cuts[side]])
			}
			call.Close("hung up")
			for _, side := range []Side{Carrier, Fleet} {
				_, err := io.WriteString(call.peer(side), streams[side][cuts[side]:])
				require.NoError(t, err)
				size := len(streams[side]) / 3
				messages, closed := call.readToClose(t, side.other(), streams[side][:cuts[side]])
				require.Len(t, messages, (cuts[side]+size-1)/size)
				require.Equal(t, websocket.CloseError{Code: 1001, Text: "hung up"}, closed)
			}
			require.Equal(t, Ending{ByIngress, 1001, "hung up", "hung up", 0}, call.hangUp(t).untimed())
		})
	})
}

func TestNoCloseFrameIsPutWhereItDoesNotBelong(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		for name, sent := range map[string]string{
			"in a frame that never ends": frame(Fleet, text, "unfinished")[:5],
			"in nonsense":                "HTTP/1.1 500",
			"after another":              closeWith(Fleet, 1000, ""),
		} {
			call := r.call(t)
			call.send(t, Fleet, sent)
			call.Close("hung up")
			rest, _ := io.ReadAll(call.carrier)
			assert.Empty(t, rest, name)
			call.await(t)
		}
	})
}

func TestIdleAndStoppedCallsGetCloseFrames(t *testing.T) {
	for _, eventLoop := range []bool{false, true} {
		r, err := New(time.Hour)
		require.NoError(t, err)
		rig := rigOn(t, r, eventLoop)
		r.grace = maxWait
		idle, stopped := rig.call(t), rig.call(t)
		idle.check(r.now() + time.Hour)
		closed := make(chan struct{})
		go func() { r.Close(); close(closed) }()
		for call, reason := range map[*testCall]string{idle: "idle timeout", stopped: "the process stopped"} {
			for _, side := range []Side{Carrier, Fleet} {
				_, got := call.readToClose(t, side, "")
				assert.Equal(t, websocket.CloseError{Code: 1001, Text: reason}, got)
			}
			call.hangUp(t)
		}
		receiveFrom(t, closed)
	}
}

func TestCarrierMustSendADataFrameInTime(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		r.grace = maxWait
		silent := r.start(t, true, Options{FirstMessageTimeout: 20 * time.Millisecond})
		_, err := io.WriteString(silent.carrier, frame(Carrier, ping, "no message"))
		require.NoError(t, err)
		for _, side := range []Side{Carrier, Fleet} {
			_, closed := silent.readToClose(t, side, "")
			assert.Equal(t, 1008, closed.Code)
		}
		summary := silent.hangUp(t)
		assert.Equal(t, ByIngress, summary.EndedBy)
		assert.GreaterOrEqual(t, summary.EndedAfter, 20*time.Millisecond)

		talking := r.start(t, true, Options{FirstMessageTimeout: time.Hour})
		talking.send(t, Carrier, frame(Carrier, binaryData, "audio"))
		talking.requireMessage()
		assert.Empty(t, talking.Summary().EndedBy)
		talking.hangUp(t)
	})
}

func TestPanicInAHookCostsOneCall(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		call := r.start(t, true, Options{Text: func([]byte) { panic("boom") }})
		_, _ = io.WriteString(call.carrier, frame(Carrier, text, "start"))
		assert.Equal(t, Ending{ByIngress, 1006, "", "internal error: boom", 0}, call.await(t).untimed())
	})
}
