package relay

import (
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// plantMine reaches into a call that an event loop has taken over.
func plantMine(t *Tunnel) {
	if p, ok := t.pump.(*pair); ok {
		p.loop.mu.Lock()
		defer p.loop.mu.Unlock()
		p.legs[Carrier].stream = mine{p.legs[Carrier].stream}
	}
}

// The peers here wait in Go's poller, so they also show that a busy loop starves nobody.
func TestLoopCarriesOnAsItTurnsBusyAndQuiet(t *testing.T) {
	r := newRig(t, time.Hour, true)
	roundTrip, l := echoer(t, r, true), r.loops.all[0]
	processors := runtime.GOMAXPROCS(0)
	for range 3 {
		for !l.hasProcessor.Load() {
			roundTrip()
		}
		roundTrip()
		runtime.GC() // which must be able to stop it
		roundTrip()
		require.Eventually(t, func() bool { return !l.hasProcessor.Load() && runtime.GOMAXPROCS(0) == processors }, maxWait, time.Millisecond)
		roundTrip()
	}
}

func TestClosedRelayLeavesNoDescriptor(t *testing.T) {
	count := func() int {
		entries, err := os.ReadDir("/dev/fd")
		require.NoError(t, err)
		return len(entries)
	}
	before := count()
	r, err := New(time.Hour)
	require.NoError(t, err)
	require.NotEqual(t, before, count())
	r.Close()
	assert.Equal(t, before, count())
}

func TestCallsFillOneLoopAndThenSpread(t *testing.T) {
	ls := &loops{all: []*loop{{}, {}, {}}}
	for range comfortableCalls + 1 {
		ls.choose().calls.Add(1)
	}
	assert.EqualValues(t, comfortableCalls, ls.all[0].calls.Load())
	assert.Zero(t, ls.all[2].calls.Load())
	for range 5*comfortableCalls - 1 {
		ls.choose().calls.Add(1)
	}
	for _, l := range ls.all {
		assert.EqualValues(t, 2*comfortableCalls, l.calls.Load())
	}
}

func TestHangUpIsNoticedBehindAStalledReader(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		call := r.call(t)
		// Sent in step with the relay, so that the end is not stuck behind a full window.
		for sent := int64(0); ; {
			n, err := call.carrier.Write(make([]byte, 4000))
			require.NoError(t, err)
			sent += int64(n)
			for deadline := time.Now().Add(200 * time.Millisecond); call.Summary().FromCarrier < sent && time.Now().Before(deadline); {
				runtime.Gosched()
			}
			if call.Summary().FromCarrier < sent && call.blocked(Fleet) {
				break
			}
		}
		call.carrier.closeWrite()
		require.Eventually(t, func() bool {
			call.mu.Lock()
			defer call.mu.Unlock()
			return call.timers.linger != nil
		}, maxWait, time.Millisecond, "the call's last seconds begin")
		call.Close("too late to be the reason")
		assert.Equal(t, "carrier closed", call.await(t).Reason)
	})
}

func TestHandshakeDoesTheWorkOfALoopThatIsKeptWaiting(t *testing.T) {
	r := newRig(t, time.Hour, true)
	call := r.call(t)
	r.loops.stop()
	r.loops.running.Wait()

	_, err := call.carrier.Write([]byte{7})
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		newcomer, end := r.leg(t, true)
		newcomer.tcp.Close()
		end.Conn.Close()
		return call.Summary().FromCarrier == 1
	}, maxWait, time.Millisecond)
	call.Close("done")
	call.await(t)
}

func TestHeldCallsSoundDoesTheWorkOfALoopThatIsKeptWaiting(t *testing.T) {
	r := newRig(t, time.Hour, true)
	call, held := r.call(t), r.heldCall(t, true)
	r.loops.stop()
	r.loops.running.Wait()

	_, err := call.carrier.Write([]byte{7})
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		held.Play([]byte("{}"))
		return call.Summary().FromCarrier == 1
	}, maxWait, time.Millisecond)
	for _, c := range []*testCall{call, held.testCall} {
		c.Close("done")
		c.await(t)
	}
}

func TestOnlyAWholeRecordAloneIsReadOnce(t *testing.T) {
	const record = "\x17\x03\x03\x00\x02ab"
	for input, want := range map[string]bool{
		record: true, record + record: false, record + "\x17": false, record[:6]: false, record[:3]: false, "": false,
		"\x15\x03\x03\x00\x02ab": false,
	} {
		assert.Equal(t, want, isOneRecord([]byte(input)), "%q", input)
	}
}
