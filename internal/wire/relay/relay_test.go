package relay

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func noise(seed byte, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(p)
	return p
}

func say(t require.TestingT, from, to peer, text string) {
	_, err := io.WriteString(from, text)
	require.NoError(t, err)
	hear(t, to, text)
}

func hear(t require.TestingT, p peer, text string) {
	heard := make([]byte, len(text))
	_, err := io.ReadFull(p, heard)
	require.NoError(t, err)
	require.Equal(t, text, string(heard))
}

// script is all that one peer of a call does.
type script struct {
	Secure      bool
	Early       int   // bytes read before the relay starts
	Writes      []int // sizes; zero is a stall
	ReadStall   time.Duration
	OutlastsEnd bool // it writes only after it has seen the other's end
}

func drawScript(t *rapid.T, name string) script {
	size := rapid.OneOf(rapid.IntRange(0, 1), rapid.IntRange(2, 2000), rapid.IntRange(16_000, 17_000), rapid.IntRange(30_000, 300_000))
	return script{
		Secure:    rapid.Bool().Draw(t, name+" secure"),
		Early:     rapid.IntRange(0, 3000).Draw(t, name+" early"),
		Writes:    rapid.SliceOfN(size, 0, 12).Draw(t, name+" writes"),
		ReadStall: time.Duration(rapid.IntRange(0, 10).Draw(t, name+" stall")) * time.Millisecond,
	}
}

func (s script) size() int {
	total := s.Early
	for _, n := range s.Writes {
		total += n
	}
	return total
}

// begin sends the early bytes, and reads half of them as net/http might have. TLS holds the rest.
func (s script) begin(t *rapid.T, r *rig, data []byte) (peer, End) {
	p, end := r.leg(t, s.Secure)
	_, err := p.Write(data[:s.Early])
	require.NoError(t, err)
	end.Buffered = make([]byte, s.Early/2)
	_, err = io.ReadFull(end.Conn, end.Buffered)
	require.NoError(t, err)
	return p, end
}

func (s script) play(p peer, data []byte) (heard []byte, err error) {
	var writing sync.WaitGroup
	ended := make(chan struct{})
	writing.Go(func() {
		data = data[s.Early:]
		if s.OutlastsEnd {
			<-ended
		}
		for _, n := range s.Writes {
			if n == 0 {
				time.Sleep(time.Millisecond)
			}
			_, _ = p.Write(data[:n]) // the reader will miss it
			data = data[n:]
		}
		p.closeWrite()
	})
	defer writing.Wait()
	defer close(ended)
	time.Sleep(s.ReadStall)
	return io.ReadAll(p)
}

func TestEveryByteArrivesOnceAndInOrder(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		r.linger = maxWait
		rapid.Check(t, func(t *rapid.T) {
			scripts := [2]script{drawScript(t, "carrier"), drawScript(t, "fleet")}
			if last := rapid.IntRange(0, 2).Draw(t, "last to close"); last < 2 {
				scripts[last].OutlastsEnd = true
			}
			sent := [2][]byte{noise(0, scripts[0].size()), noise(1, scripts[1].size())}
			carrier, carrierEnd := scripts[Carrier].begin(t, r, sent[Carrier])
			fleet, fleetEnd := scripts[Fleet].begin(t, r, sent[Fleet])
			call := r.join(carrier, fleet, carrierEnd, fleetEnd, Options{})

			var playing sync.WaitGroup
			var heard [2][]byte
			var errs [2]error
			for side, p := range []peer{carrier, fleet} {
				playing.Go(func() { heard[side], errs[side] = scripts[side].play(p, sent[side]) })
			}
			playing.Wait()
			summary := call.await(t)
			require.Equal(t, [2]error{}, errs)
			require.True(t, bytes.Equal(sent[Carrier], heard[Fleet]), "carrier to fleet")
			require.True(t, bytes.Equal(sent[Fleet], heard[Carrier]), "fleet to carrier")
			require.Equal(t, []int{len(sent[0]), len(sent[1])}, []int{int(summary.FromCarrier), int(summary.FromFleet)})
		})
	})
}

// Whatever arrives of a call that is broken off is a prefix, and the call ends.
func TestResetAtAnyMomentEndsTheCallCleanly(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		data := noise(2, 400_000)
		rapid.Check(t, func(t *rapid.T) {
			call := r.call(t)
			quitter, other := call.carrier, call.fleet
			if rapid.Bool().Draw(t, "the fleet quits") {
				quitter, other = other, quitter
			}
			sent := data[:rapid.IntRange(0, len(data)).Draw(t, "sent")]
			var running sync.WaitGroup
			running.Go(func() { _, _ = other.Write(data) })
			running.Go(func() {
				_, _ = quitter.Write(sent)
				quitter.reset()
			})
			heard, _ := io.ReadAll(other)
			running.Wait()
			other.closeWrite()
			call.await(t)
			require.True(t, bytes.HasPrefix(sent, heard))
		})
	})
}

func TestCallEndsThoughOneSideNeverCloses(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		r.linger = 50 * time.Millisecond
		call := r.call(t)
		call.carrier.closeWrite()
		assert.Equal(t, "carrier closed", call.await(t).Reason)
	})
}

func TestSlowReaderGetsAllThatAFinishedPeerSent(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is asked what a socket has yet to deliver")
	}
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		r.linger = 20 * time.Millisecond
		call, data := r.call(t), noise(3, 180_000)
		require.NoError(t, call.carrier.tcp.SetReadBuffer(16<<10))
		go func() {
			_, _ = call.fleet.Write(data)
			call.fleet.closeWrite()
		}()
		// It goes on talking, so a socket closed too soon would be reset.
		var heard bytes.Buffer
		for heard.Len() < len(data) {
			_, _ = call.carrier.Write([]byte("audio"))
			_, err := io.CopyN(&heard, call.carrier, 9000)
			require.NoError(t, err)
			time.Sleep(r.linger)
		}
		assert.True(t, bytes.Equal(data, heard.Bytes()))
		assert.Equal(t, "fleet closed", call.await(t).Reason)
	})
}

func TestStalledReaderPausesItsSenderAlone(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		stalled := r.call(t)
		require.NoError(t, stalled.fleet.SetWriteDeadline(time.Now().Add(300*time.Millisecond)))
		var err error
		for chunk, i := make([]byte, 1<<20), 0; err == nil && i < 400; i++ {
			_, err = stalled.fleet.Write(chunk)
		}
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		assert.Less(t, stalled.Summary().FromFleet, int64(1<<20), "no more was read than the kernel holds")

		other := r.call(t)
		say(t, other.carrier, other.fleet, "hello")
		other.Close("done")
		other.await(t)
		stalled.Close("hung up")
		assert.Equal(t, "hung up", stalled.await(t).Reason)
	})
}

func TestSilenceEndsACall(t *testing.T) {
	eachPump(t, 50*time.Millisecond, func(t *testing.T, r *rig) {
		assert.Equal(t, "idle timeout", r.call(t).await(t).Reason)
	})
}

func TestTalkOneWayIsNoSilence(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		call := r.call(t)
		between := r.now()
		say(t, call.fleet, call.carrier, "hold music")
		call.check(between + time.Hour - 1)
		say(t, call.fleet, call.carrier, "more of it")
		call.check(r.now() + time.Hour)
		assert.Equal(t, "idle timeout", call.await(t).Reason)
	})
}

// mine is a connection that blows up when it is read.
type mine struct{ net.Conn }

func (mine) Read([]byte) (int, error) { panic("boom") }

func TestPanicCostsOneCall(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		bystander := r.call(t)
		carrier, carrierEnd := r.leg(t, false)
		fleet, fleetEnd := r.leg(t, false)
		if r.loops == nil {
			carrierEnd.Conn = mine{carrierEnd.Conn}
		}
		victim := r.join(carrier, fleet, carrierEnd, fleetEnd, Options{})
		plantMine(victim.Tunnel)
		_, _ = carrier.Write([]byte("step"))
		assert.Equal(t, "internal error: boom", victim.await(t).Reason)
		say(t, bystander.carrier, bystander.fleet, "still there")
		bystander.Close("done")
		bystander.await(t)
	})
}

// BenchmarkFrame sends a frame there and back. The plain case has only our code
// between the sockets; what TLS adds is allocated inside crypto/tls.
func BenchmarkFrame(b *testing.B) {
	for _, name := range []string{"plain", "tls"} {
		b.Run(name, func(b *testing.B) {
			roundTrip := echoer(b, newRig(b, time.Hour, runtime.GOOS == "linux"), name == "tls")
			b.ReportAllocs()
			for b.Loop() {
				roundTrip()
			}
		})
	}
}

func TestRelayingAFrameAllocatesNothing(t *testing.T) {
	for _, eventLoop := range []bool{false, true} {
		assert.Zero(t, testing.AllocsPerRun(1000, echoer(t, newRig(t, time.Hour, eventLoop), false)))
	}
}

// echoer returns a round trip in a call that has every hook, and is past its first messages.
func echoer(t testing.TB, r *rig, secure bool) (roundTrip func()) {
	call := r.start(t, secure, Options{
		Text: func([]byte) {}, Report: func(FleetReport) {}, FirstMessageTimeout: time.Hour,
		Rescue: func(context.Context) (End, bool) { return End{}, false },
	})
	var trips int64
	t.Cleanup(func() {
		summary := call.hangUp(t)
		assert.Equal(t, []int64{trips, trips}, []int64{summary.In.Messages, summary.Out.Messages})
	})
	audio := strings.Repeat("a", 552)
	frames := [2][]byte{[]byte(frame(Carrier, text, audio)), []byte(frame(Fleet, text, audio))}
	roundTrip = func() {
		for side, frame := range frames {
			_, _ = call.peer(Side(side)).Write(frame) // the read will fail
			if _, err := io.ReadFull(call.peer(Side(side).other()).Conn, frame); err != nil {
				t.Fatal(err)
			}
		}
		trips++
	}
	for range textsRead {
		roundTrip()
	}
	return roundTrip
}
