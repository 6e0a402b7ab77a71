package relay

import (
	"bytes"
	"context"
	"fmt"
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

// rescueCall is a call whose searches for a fleet are answered by the test.
type rescueCall struct {
	*testCall
	rig        *rig
	searches   chan context.Context
	answers    chan End // with no connection for a refusal
	events     []string // of the hooks, to be read once the call has ended
	lastReport FleetReport
}

func (r *rig) rescueCall(t require.TestingT, secure bool) *rescueCall {
	return r.rescueCallWith(t, secure, Options{})
}

func (r *rig) rescueCallWith(t require.TestingT, secure bool, options Options) *rescueCall {
	c := &rescueCall{rig: r, searches: make(chan context.Context, 4), answers: make(chan End)}
	options.ReportAfter = time.Minute
	options.Report = func(report FleetReport) { c.events, c.lastReport = append(c.events, report.gist()), report }
	options.FleetGone = func() { c.events = append(c.events, "gone") }
	options.Rescue = func(ctx context.Context) (End, bool) {
		c.events = append(c.events, fmt.Sprint("rescue ", c.lastReport.CloseCode))
		return c.find(ctx)
	}
	c.testCall = r.start(t, secure, options)
	return c
}

func (c *rescueCall) find(ctx context.Context) (End, bool) {
	c.searches <- ctx
	next := <-c.answers
	return next, next.Conn != nil
}

// eachRescuePump leaves time out of the matter, and requires that nothing stays kept.
func eachRescuePump(t *testing.T, test func(*testing.T, *rig)) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		r.rescueWindow, r.grace = time.Minute, maxWait
		test(t, r)
		require.Zero(t, r.keptInAll.Load())
	})
}

// fail has the fleet send its last bytes, and break off unless they are a close frame.
// It returns once the search has begun.
func (c *rescueCall) fail(t require.TestingT, last string) context.Context {
	_, err := io.WriteString(c.fleet, last)
	require.NoError(t, err)
	if len(last) < 4 || last[0] != closing {
		c.fleet.reset()
	}
	search := receiveFrom(t, c.searches)
	_, err = io.Copy(io.Discard, c.fleet)
	require.NotContains(t, fmt.Sprint(err), "timeout", "the failed fleet is let go before another is asked")
	c.fleet.tcp.Close()
	return search
}

func (c *rescueCall) takeOver(t require.TestingT, secure bool) {
	var next End
	c.fleet, next = c.rig.leg(t, secure)
	c.answers <- next
}

// hangUp refuses any further search, as the fleet's end may be seen first.
func (c *rescueCall) hangUp(t require.TestingT) Summary {
	close(c.answers)
	return c.testCall.hangUp(t)
}

// talk sends what no fleet is there to hear, and waits until the relay has read it.
func (c *rescueCall) talk(t require.TestingT, frames string) {
	heard := c.Summary().FromCarrier + int64(len(frames))
	_, err := io.WriteString(c.carrier, frames)
	require.NoError(t, err)
	require.Eventually(t, func() bool { return c.Summary().FromCarrier == heard }, maxWait, time.Millisecond)
}

func requireRest(t require.TestingT, p peer, want string) {
	rest, _ := io.ReadAll(p) // a reset is an end too
	require.Equal(t, want, string(rest))
}

func TestRescuedFleetGetsEveryByteOnceAndInOrder(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		speech := string(noise(5, 9000))
		rapid.Check(t, func(t *rapid.T) {
			var written bytes.Buffer
			carrier := wspeer.New(t, &written, true, rapid.SampledFrom([]int{200, 4096}).Draw(t, "fragment"))
			var messages []string
			for _, size := range rapid.SliceOfN(rapid.IntRange(0, len(speech)), 0, 8).Draw(t, "sizes") {
				messages = append(messages, speech[:size])
				carrier.EnableWriteCompression(rapid.Bool().Draw(t, "deflate"))
				require.NoError(t, carrier.WriteMessage(websocket.TextMessage, []byte(speech[:size])))
				require.NoError(t, carrier.WriteMessage(websocket.PingMessage, nil))
			}
			stream, sent := written.String(), 0
			more := func() string {
				from := sent
				sent = rapid.IntRange(from, len(stream)).Draw(t, "sent")
				return stream[from:sent]
			}

			secure := rapid.IntRange(0, 9).Draw(t, "tls") == 9
			call := r.rescueCall(t, secure)
			var events []string
			for range rapid.IntRange(1, 3).Draw(t, "failures") {
				call.send(t, Carrier, more())
				code := rapid.SampledFrom([]int{1001, 1006, 1011, 1012, 1013, 1014}).Draw(t, "code")
				last := closeWith(Fleet, code, "no key") + frame(Fleet, text, "too late")
				if code == 1006 {
					last = rapid.SampledFrom([]string{"", "\x81", "\x81\x7e\x01", "\x89\x05pi", "\x88\x02\x03"}).Draw(t, "half a frame")
				}
				call.fail(t, last)
				events = append(events, "failed", "gone", fmt.Sprint("rescue ", code))
				_, err := io.WriteString(call.carrier, more())
				require.NoError(t, err)
				call.takeOver(t, secure)
				hear(t, call.fleet, stream[:sent])
			}
			call.send(t, Fleet, frame(Fleet, text, "hello"))
			_, err := io.WriteString(call.carrier, stream[sent:]+closeWith(Carrier, 1000, ""))
			require.NoError(t, err)
			call.carrier.closeWrite()

			got, _ := call.readToClose(t, Fleet, stream[:sent])
			require.Equal(t, messages, got)
			call.fleet.closeWrite()
			requireRest(t, call.carrier, "")
			summary := call.await(t)
			require.Equal(t, Ending{ByCarrier, 1000, "", "carrier closed", 0}, summary.untimed())
			require.EqualValues(t, len(messages), summary.In.Messages)
			require.Equal(t, append(events, "spoke", "gone"), call.events)
		})
	})
}

func TestCarrierGetsOnePongForEachPing(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call := r.rescueCall(t, true)
		call.send(t, Fleet, frame(Fleet, pong, "second"), frame(Fleet, ping, "there?"))
		sent := frame(Carrier, pong, "there?") + frame(Carrier, ping, "first") + frame(Carrier, ping, "second")
		call.send(t, Carrier, sent)
		call.send(t, Fleet, frame(Fleet, pong, "first"))
		call.fail(t, "")
		call.takeOver(t, true)
		hear(t, call.fleet, sent)

		_, err := io.WriteString(call.fleet, frame(Fleet, text, "hello")+frame(Fleet, pong, "first")+frame(Fleet, pong, "second"))
		require.NoError(t, err)
		hear(t, call.carrier, frame(Fleet, text, "hello")+frame(Fleet, pong, "second"))
		call.send(t, Fleet, frame(Fleet, pong, "first"))
		call.hangUp(t)
	})
}

func TestWhatTheNextFleetSentWithIts101IsFollowed(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call := r.rescueCall(t, false)
		call.fail(t, "")
		for _, early := range []string{closeWith(Fleet, 1011, ""), frame(Fleet, text, "hello")} {
			fleet, next := r.leg(t, false)
			defer fleet.Close()
			call.fleet, next.Buffered = fleet, []byte(early)
			call.answers <- next
		}
		hear(t, call.carrier, frame(Fleet, text, "hello"))
		call.hangUp(t)
	})
}

func TestFirstFailureIsPassedOnIfNoFleetTakesOver(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		for first, want := range map[string]Ending{
			closeWith(Fleet, 1011, "no key"): {ByFleet, 1011, "no key", "fleet closed", 0},
			"":                               {ByFleet, 1006, "", "fleet broke off", 0},
		} {
			call := r.rescueCall(t, true)
			call.fail(t, first)
			call.takeOver(t, true)
			call.fail(t, closeWith(Fleet, 1013, "the second"))
			call.answers <- End{}
			requireRest(t, call.carrier, first)
			assert.Equal(t, want, call.hangUp(t).untimed())
			assert.Equal(t, []string{"failed", "gone", fmt.Sprint("rescue ", want.CloseCode), "failed", "gone", "rescue 1013"}, call.events)
		}
	})
}

func TestFailedBotsCloseFrameIsAnswered(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call := r.rescueCall(t, true)
		_, err := io.WriteString(call.fleet, closeWith(Fleet, 1012, "restarting"))
		require.NoError(t, err)
		_, closed := call.readToClose(t, Fleet, "")
		assert.Equal(t, 1012, closed.Code)
		call.hangUp(t)
	})
}

func TestCallsThatAreNotRescued(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		cases := map[string]func(*rescueCall){
			"the bot has spoken":      func(c *rescueCall) { c.send(t, Fleet, frame(Fleet, textStart, "")) },
			"it makes no sense":       func(c *rescueCall) { c.send(t, Fleet, "HTTP/1.1 500") },
			"the carrier has closed":  func(c *rescueCall) { c.send(t, Carrier, closeWith(Carrier, 1000, "")) },
			"the carrier has stopped": func(c *rescueCall) { c.send(t, Carrier, twilio.opening(), twilio.stop()) },
			"the time is over":        func(c *rescueCall) { c.check(r.now() + r.rescueWindow) },
			"the carrier sent too much": func(c *rescueCall) {
				for range maxKeptByCall/chunkSize - 1 {
					c.send(t, Carrier, frame(Carrier, text, strings.Repeat("a", chunkSize-8)))
				}
				assert.EqualValues(t, maxKeptByCall, r.keptInAll.Load())
				c.send(t, Carrier, frame(Carrier, text, ""))
			},
		}
		for _, code := range []int{1000, 1002, 1005, 1008, 1010, 1015, 4011} {
			cases[fmt.Sprint("the bot decides on ", code)] = func(c *rescueCall) { c.send(t, Fleet, closeWith(Fleet, code, "")) }
		}
		for name, act := range cases {
			call := r.rescueCall(t, false)
			call.send(t, Carrier, frame(Carrier, text, strings.Repeat("a", chunkSize-8)))
			act(call)
			assert.Zero(t, r.keptInAll.Load(), name)
			call.send(t, Fleet, closeWith(Fleet, 1011, ""))
			call.hangUp(t)
			assert.Empty(t, call.searches, name)
		}
	})
}

func TestCarrierThatOutgrowsItsRoomDuringASearchWaits(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		call, speech := r.rescueCall(t, true), strings.Repeat(frame(Carrier, binaryData, string(noise(6, 3000))), 400)
		call.fail(t, "")
		go func() { _, _ = io.WriteString(call.carrier, speech) }()
		require.Eventually(t, func() bool { return call.Summary().FromCarrier > maxKeptByCall }, maxWait, time.Millisecond)
		call.check(r.now() + r.rescueWindow)
		assert.Never(t, func() bool { return call.Summary().FromCarrier > maxKeptByCall+64<<10 }, 30*time.Millisecond, time.Millisecond)
		call.takeOver(t, true)
		hear(t, call.fleet, speech)
		call.hangUp(t)
	})
}

func TestCallThatEndsDuringASearchKeepsNoFleet(t *testing.T) {
	failure := closeWith(Fleet, 1011, "")
	eachRescuePump(t, func(t *testing.T, r *rig) {
		for name, c := range map[string]struct {
			end  func(*rescueCall)
			by   Party
			last string
		}{
			"the carrier says goodbye": {func(c *rescueCall) { c.talk(t, closeWith(Carrier, 1000, "")) }, ByFleet, failure},
			"the carrier stops":        {func(c *rescueCall) { c.talk(t, twilio.opening()+twilio.stop()) }, ByFleet, failure},
			"the carrier leaves":       {func(c *rescueCall) { c.carrier.closeWrite() }, ByFleet, failure},
			"we hang up":               {func(c *rescueCall) { c.Close("hung up") }, ByIngress, closeWith(Fleet, 1001, "hung up")},
		} {
			call := r.rescueCall(t, true)
			call.send(t, Carrier, frame(Carrier, text, "start"))
			search := call.fail(t, failure)
			c.end(call)
			receiveFrom(t, search.Done())
			call.takeOver(t, true)
			requireRest(t, call.fleet, "")
			requireRest(t, call.carrier, c.last)
			assert.Equal(t, c.by, call.hangUp(t).EndedBy, name)
			assert.Equal(t, []string{"failed", "gone", "rescue 1011", "dismissed"}, call.events, name)
		}
	})
}

func TestThousandWaitingCallsStayWithinTheMemoryBound(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	eachRescuePump(t, func(t *testing.T, r *rig) {
		calls := make([]*rescueCall, 1000)
		for i := range calls {
			calls[i] = r.rescueCall(t, false)
			calls[i].send(t, Fleet, frame(Fleet, ping, ""))
			calls[i].send(t, Carrier, frame(Carrier, pong, ""))
		}
		speech := frame(Carrier, binaryData, strings.Repeat("a", 60_000))
		before := heap() - r.keptInAll.Load()
		for range 2 { // 120 MB in all
			for _, call := range calls {
				call.send(t, Carrier, speech)
			}
		}
		grown := heap() - before
		assert.Greater(t, grown, int64(maxKeptInAll/2))
		assert.Less(t, grown, int64(maxKeptInAll+1<<20), "with 1 MiB for the lists of chunks")

		last := calls[len(calls)-1]
		last.fail(t, "")
		last.takeOver(t, false)
		hear(t, last.fleet, frame(Carrier, pong, "")+speech+speech)
		for _, call := range calls {
			call.hangUp(t)
		}
	})
}
