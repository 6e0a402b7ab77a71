package loadgen_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"callgate/internal/sim/devca"
	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

const (
	maxWait = 30 * time.Second
	tick    = 2 * time.Millisecond
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func startFleet(t *testing.T, opts fleetsim.Options) *fleetsim.Server {
	t.Helper()
	s, err := fleetsim.StartFleet(opts)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

// startBot serves a bot that answers its nth message, from 0, as told.
func startBot(t *testing.T, answer func(n int, message []byte) [][]byte) string {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer func() { _ = ws.Close() }()
		for n := 0; ; n++ {
			kind, message, err := ws.ReadMessage()
			if err != nil {
				return
			}
			for _, reply := range answer(n, message) {
				_ = ws.WriteMessage(kind, reply)
			}
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// tenFrames describes calls of exactly ten frames.
func tenFrames(url string) loadgen.CallOptions {
	return loadgen.CallOptions{URL: url + "/ws/bot", Interval: 10 * time.Millisecond, Length: 100 * time.Millisecond}
}

func text(t *testing.T, r loadgen.Report) string {
	t.Helper()
	var b strings.Builder
	require.NoError(t, r.WriteText(&b))
	return b.String()
}

func TestEveryDueFrameIsSentEchoedAndTimed(t *testing.T) {
	t.Parallel()
	for _, profile := range []loadgen.Profile{loadgen.Plain, loadgen.Exotel, loadgen.Twilio, loadgen.Plivo, loadgen.Telnyx} {
		opts := loadgen.Options{CallOptions: tenFrames(startFleet(t, fleetsim.Options{}).URL()), Calls: 4, Rate: 200}
		opts.Profile = profile
		r := loadgen.Run(t.Context(), opts)

		assert.Equal(t, map[int]int{101: 4}, r.Statuses)
		assert.Equal(t, 4, r.Completed)
		assert.Contains(t, text(t, r), "40 sent, 40 echoed, 0 lost, 0 corrupt")
		require.NotNil(t, r.RoundTrip)
		var inBuckets int64
		for _, bucket := range r.RoundTrip.Histogram {
			inBuckets += bucket.Count
		}
		assert.EqualValues(t, 40, inBuckets)
		assert.NoError(t, loadgen.Thresholds{Failed: new(int64), Cut: new(int64), Lost: new(int64)}.Check(r))
	}
}

func TestInterruptedRunReportsCallsByStatus(t *testing.T) {
	t.Parallel()
	fleet, meter := startFleet(t, fleetsim.Options{Workers: 3}), loadgen.NewMeter()
	ctx, interrupt := context.WithCancel(t.Context())
	reports := make(chan loadgen.Report, 1)
	go func() {
		reports <- loadgen.Run(ctx, loadgen.Options{CallOptions: loadgen.CallOptions{URL: fleet.URL() + "/ws/bot"}, Calls: 5, Meter: meter})
	}()
	require.Eventually(t, func() bool { p := meter.Progress(); return p.Live == 3 && p.Failed == 2 }, maxWait, tick)
	interrupt()

	r := <-reports
	assert.True(t, r.Interrupted)
	assert.Equal(t, map[int]int{101: 3, 429: 2}, r.Statuses)
	assert.Zero(t, r.Cut)
	assert.Zero(t, fleet.Counters().Calls)
	assert.EqualError(t, loadgen.Thresholds{Failed: new(int64(1))}.Check(r), "calls failed: 2, above 1")
}

func TestInterruptEndsACallThatAwaitsItsAnswer(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	fleet := startFleet(t, fleetsim.Options{Observe: func(*http.Request, []byte) {
		interrupt()
		<-t.Context().Done()
	}})
	opts := loadgen.Options{CallOptions: tenFrames(fleet.URL()), Calls: 1}
	opts.SetupTimeout = time.Hour
	r := loadgen.Run(ctx, opts)
	assert.Equal(t, 1, r.Abandoned)
	assert.EqualError(t, loadgen.Thresholds{}.Check(r), "no call was answered")
}

func TestStallShowsInEveryFrameThatItHeldUp(t *testing.T) {
	t.Parallel()
	const stall = 300 * time.Millisecond
	url := startBot(t, func(n int, message []byte) [][]byte {
		if n == 0 {
			time.Sleep(stall)
		}
		return [][]byte{message}
	})
	r := loadgen.Run(t.Context(), loadgen.Options{CallOptions: tenFrames(url), Calls: 1})
	require.NotNil(t, r.RoundTrip)
	assert.GreaterOrEqual(t, float64(r.RoundTrip.P50), 200.0)
	assert.ErrorContains(t, loadgen.Thresholds{RoundTripP99: new(stall / 2)}.Check(r), "round trip p99")
}

func TestFramesThatWereDueAreSentHoweverLate(t *testing.T) {
	t.Parallel()
	// A megabyte every 100 µs is beyond any machine.
	opts := loadgen.Options{CallOptions: tenFrames(startFleet(t, fleetsim.Options{}).URL()), Calls: 1}
	opts.FrameSize, opts.Interval, opts.Length = 1<<20, 100*time.Microsecond, 3*time.Millisecond
	opts.Grace = maxWait
	r := loadgen.Run(t.Context(), opts)
	assert.EqualValues(t, 30, r.FramesEchoed)
}

func TestBotThatDoesNotEchoLeavesFiguresMissing(t *testing.T) {
	t.Parallel()
	opts := loadgen.Options{CallOptions: tenFrames(startFleet(t, fleetsim.Options{Silent: true}).URL()), Calls: 1}
	opts.Grace = time.Second
	r := loadgen.Run(t.Context(), opts)
	assert.NotNil(t, r.Setup)
	assert.Nil(t, r.RoundTrip)
	assert.Nil(t, r.FramesLost)
	assert.Contains(t, text(t, r), "did not echo")
	assert.NoError(t, loadgen.Thresholds{}.Check(r))
	assert.EqualError(t, loadgen.Thresholds{Lost: new(int64)}.Check(r), "frames lost could not be measured")
}

func TestDamageToAFrameIsFound(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		damage func([]byte) [][]byte
		want   loadgen.Result
	}{
		"changed":   {func(m []byte) [][]byte { m[len(m)-1] ^= 1; return [][]byte{m} }, loadgen.Result{Sent: 10, Echoed: 9, Corrupt: 1}},
		"shortened": {func(m []byte) [][]byte { return [][]byte{m[:30]} }, loadgen.Result{Sent: 10, Echoed: 9, Corrupt: 1}},
		"repeated":  {func(m []byte) [][]byte { return [][]byte{m, m} }, loadgen.Result{Sent: 10, Echoed: 10, Corrupt: 1}},
		"dropped":   {func([]byte) [][]byte { return nil }, loadgen.Result{Sent: 10, Echoed: 9}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			call, err := loadgen.Dial(t.Context(), tenFrames(startBot(t, func(n int, message []byte) [][]byte {
				if n == 3 {
					return c.damage(message)
				}
				return [][]byte{message}
			})))
			require.NoError(t, err)
			assert.Equal(t, c.want, call.Wait())
			assert.Error(t, call.Wait().Err())
		})
	}
}

func TestCarrierProfilesSpeakEventsAndAcceptARewrappedEcho(t *testing.T) {
	t.Parallel()
	for profile, want := range map[loadgen.Profile]struct {
		field string
		audio int
	}{loadgen.Exotel: {`"stream_sid"`, 3200}, loadgen.Twilio: {`"streamSid"`, 160}} {
		events := make(chan string, 20)
		opts := tenFrames(startBot(t, func(_ int, message []byte) [][]byte {
			var event struct {
				Event string `json:"event"`
				Media struct {
					Payload []byte `json:"payload"`
				} `json:"media"`
			}
			assert.NoError(t, json.Unmarshal(message, &event))
			events <- event.Event
			if event.Event != "media" {
				return nil
			}
			assert.Contains(t, string(message), want.field)
			assert.Len(t, event.Media.Payload, want.audio)
			echo, _ := json.MarshalIndent(event, "", " ")
			return [][]byte{bytes.ReplaceAll(echo, []byte("/"), []byte(`\/`))}
		}))
		opts.Profile = profile
		call, err := loadgen.Dial(t.Context(), opts)
		require.NoError(t, err)
		assert.Equal(t, loadgen.Result{Sent: 10, Echoed: 10}, call.Wait())
		for _, event := range strings.Fields("connected start " + strings.Repeat("media ", 10) + "stop") {
			assert.Equal(t, event, <-events)
		}
	}
}

func TestCallTellsAHangupFromACut(t *testing.T) {
	t.Parallel()
	fleet := startFleet(t, fleetsim.Options{Workers: 2})
	opts := loadgen.CallOptions{URL: fleet.URL() + "/ws/bot"}
	cut, err := loadgen.Dial(t.Context(), opts)
	require.NoError(t, err)
	opts.FlatOut = true
	flatOut, err := loadgen.Dial(t.Context(), opts)
	require.NoError(t, err)
	_, err = loadgen.Dial(t.Context(), opts)
	assert.Equal(t, &loadgen.RefusedError{Status: 429}, err)

	require.Eventually(t, func() bool { return flatOut.Echoed() > 500 }, maxWait, tick)
	assert.NoError(t, flatOut.Hangup().Err())
	fleet.Die()
	assert.Error(t, cut.Wait().Cut)
}

func TestCallEndsThoughTheOtherEndStoppedReading(t *testing.T) {
	t.Parallel()
	fleet := startFleet(t, fleetsim.Options{})
	call, err := loadgen.Dial(t.Context(), loadgen.CallOptions{
		URL: fleet.URL() + "/ws/bot", FrameSize: 1 << 20, Interval: time.Millisecond, Length: time.Second, Grace: tick,
	})
	require.NoError(t, err)
	fleet.Freeze()
	assert.ErrorContains(t, call.Wait().Cut, "stopped reading")
}

func TestHandshakeIsACarriers(t *testing.T) {
	t.Parallel()
	ca, err := devca.New()
	require.NoError(t, err)
	cert, err := ca.Issue("127.0.0.1")
	require.NoError(t, err)
	fleet := startFleet(t, fleetsim.Options{Certificate: &cert.TLS, Observe: func(r *http.Request, _ []byte) {
		assert.False(t, r.TLS.DidResume)
		assert.Equal(t, tls.X25519, r.TLS.CurveID)
		assert.Equal(t, "Basic dTpw", r.Header.Get("Authorization"))
	}})
	opts := loadgen.Options{CallOptions: tenFrames("wss://u:p@" + fleet.Addr()), Calls: 2, Rate: 10}
	assert.Contains(t, text(t, loadgen.Run(t.Context(), opts)), "unknown authority")

	opts.TLS = &tls.Config{RootCAs: ca.Pool()}
	assert.Equal(t, 2, loadgen.Run(t.Context(), opts).Completed)
}

func TestBadOptionsAreNamed(t *testing.T) {
	t.Parallel()
	for want, spoil := range map[string]func(*loadgen.Options){
		"not a WebSocket's": func(o *loadgen.Options) { o.URL = "ftp://user:secret@fleet.test" },
		"unknown profile":   func(o *loadgen.Options) { o.Profile = "sip" },
		"frame size is 3":   func(o *loadgen.Options) { o.FrameSize = 3 },
		"interval is -1s":   func(o *loadgen.Options) { o.Interval = -time.Second },
		"place 0 calls":     func(o *loadgen.Options) { o.Calls = 0 },
		"rate is -1":        func(o *loadgen.Options) { o.Rate = -1 },
	} {
		opts := loadgen.Options{CallOptions: tenFrames("ws://fleet.test"), Calls: 1}
		spoil(&opts)
		err := opts.Validate()
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "secret")
	}
}
