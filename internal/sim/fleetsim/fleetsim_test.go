package fleetsim_test

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"callgate/internal/sim/devca"
	"callgate/internal/sim/fleetsim"
)

const (
	maxWait = 30 * time.Second
	tick    = 2 * time.Millisecond
	// brief is how long a test waits for an answer that must not come.
	brief = 100 * time.Millisecond
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func startFleet(t *testing.T, opts fleetsim.Options) *fleetsim.Server {
	t.Helper()
	s, err := fleetsim.StartFleet(opts)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

// startOnSocket gives an address that no parallel test can take while it is dead.
func startOnSocket(t *testing.T) *fleetsim.Server {
	t.Helper()
	return startFleet(t, fleetsim.Options{Socket: filepath.Join(socketDir(t), "s")})
}

// socketDir is shorter than t.TempDir, as a socket's path must be.
func socketDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "sim")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func connector(s *fleetsim.Server) func(context.Context, string, string) (net.Conn, error) {
	return func(context.Context, string, string) (net.Conn, error) {
		if filepath.IsAbs(s.Addr()) {
			return net.Dial("unix", s.Addr())
		}
		return net.Dial("tcp", s.Addr())
	}
}

func request(s *fleetsim.Server, method, path string, timeout time.Duration) (status int, body string, err error) {
	client := http.Client{Timeout: timeout, Transport: &http.Transport{DialContext: connector(s), DisableKeepAlives: true}}
	req, err := http.NewRequest(method, "http://fleet.test"+path, nil)
	if err != nil {
		return 0, "", err
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(data), err
}

func expect(t *testing.T, s *fleetsim.Server, method, path string, want int) string {
	t.Helper()
	status, body, err := request(s, method, path, maxWait)
	require.NoError(t, err)
	require.Equal(t, want, status, body)
	return body
}

func call(t *testing.T, s *fleetsim.Server) *websocket.Conn {
	t.Helper()
	ws, resp, err := (&websocket.Dialer{NetDialContext: connector(s)}).Dial("ws://fleet.test/ws/bot", nil)
	require.NoError(t, err)
	_ = resp.Body.Close()
	t.Cleanup(func() { _ = ws.Close() })
	return ws
}

func assertEchoes(t *testing.T, ws *websocket.Conn) {
	t.Helper()
	require.NoError(t, ws.WriteMessage(websocket.TextMessage, []byte("hello")))
	kind, echo, err := ws.ReadMessage()
	require.NoError(t, err)
	assert.Equal(t, websocket.TextMessage, kind)
	assert.Equal(t, "hello", string(echo))
}

func TestCallIsEchoedOverTLS(t *testing.T) {
	t.Parallel()
	ca, err := devca.New()
	require.NoError(t, err)
	cert, err := ca.Issue("127.0.0.1")
	require.NoError(t, err)
	s := startFleet(t, fleetsim.Options{Certificate: &cert.TLS})
	assert.Equal(t, "https://"+s.Addr(), s.URL())

	dialer := websocket.Dialer{TLSClientConfig: &tls.Config{RootCAs: ca.Pool()}, Subprotocols: []string{"audio"}}
	ws, resp, err := dialer.Dial("wss://"+s.Addr()+"/exotel/bot", nil)
	require.NoError(t, err)
	defer func() { _, _ = resp.Body.Close(), ws.Close() }()
	assert.Equal(t, "audio", ws.Subprotocol())
	assertEchoes(t, ws)
}

func TestCallNeedsNoBotInItsPath(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	for _, path := range []string{"/ws", "/exotel?bot=7"} {
		ws, resp, err := websocket.DefaultDialer.Dial("ws://"+s.Addr()+path, nil)
		require.NoError(t, err, path)
		assertEchoes(t, ws)
		_, _ = resp.Body.Close(), ws.Close()
	}
	expect(t, s, "GET", "/wsx", 404)
}

func TestFullFleetRefusesAndSaysSo(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{Workers: 3})
	call(t, s)
	expect(t, s, "POST", "/attach", 200)
	assert.Equal(t, `{"status":"ok","fleet_calls":2,"fleet_max":3,"fleet_available":1,"workers":[`+
		`{"id":"1","calls":1,"max":1,"pid":12001},{"id":"2","calls":1,"max":1,"pid":12002},{"id":"3","calls":0,"max":1,"pid":12003}]}`,
		expect(t, s, "GET", "/health/fleet", 200))

	assert.Equal(t, 1, s.Occupy(5))
	assert.JSONEq(t, `{"error":"at_capacity"}`, expect(t, s, "POST", "/livekit/dialout", 429))
	_, resp, err := websocket.DefaultDialer.Dial("ws://"+s.Addr()+"/ws/bot", nil)
	require.ErrorIs(t, err, websocket.ErrBadHandshake)
	_ = resp.Body.Close()
	assert.Equal(t, 429, resp.StatusCode)

	assert.Equal(t, 2, s.Free(5), "the call keeps its worker")
	assert.Equal(t, fleetsim.Counters{
		Calls: 1, PeakCalls: 1, Accepted: 1, Refused: 2, Probes: 1,
		Posts: map[string]int{"/attach": 1, "/livekit/dialout": 1},
	}, s.Counters())
}

func TestPostLetsGoOfItsWorkerAfterTheHold(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{Workers: 1, PostHold: time.Millisecond})
	expect(t, s, "POST", "/livekit/dispatch", 200)
	require.Eventually(t, func() bool { return s.Counters().Occupied == 0 }, maxWait, tick)
	expect(t, s, "POST", "/livekit/widget", 200)
}

func TestWorkerIsFreeBeforeThePeerSeesTheEnd(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{Workers: 1})
	for i := range 100 {
		ws := call(t, s)
		if i%2 == 0 {
			require.NoError(t, ws.WriteMessage(websocket.CloseMessage, nil))
		} else {
			require.NoError(t, ws.NetConn().(*net.TCPConn).CloseWrite())
		}
		_, _, err := ws.ReadMessage()
		require.Error(t, err)
		require.Zero(t, s.Counters().Calls)
	}
}

func TestFrozenFleetAnswersOnlyOnceThawed(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	ws := call(t, s)
	s.Freeze()
	_, _, err := request(s, "GET", "/health/fleet", brief)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	assert.Zero(t, s.Counters().Probes)
	s.Thaw()
	assertEchoes(t, ws)
}

func TestDeadFleetCutsCallsAndComesBackEmpty(t *testing.T) {
	t.Parallel()
	s := startOnSocket(t)
	ws := call(t, s)
	s.Occupy(3)
	s.Freeze()
	s.Die()
	_, _, err := ws.ReadMessage()
	require.Error(t, err)
	_, _, err = request(s, "GET", "/health", maxWait)
	require.ErrorIs(t, err, syscall.ENOENT)

	require.NoError(t, s.Revive())
	assert.Contains(t, expect(t, s, "GET", "/health/fleet", 200), `"fleet_available":16,`)
	assertEchoes(t, call(t, s))
	s.Close()
	assert.Error(t, s.Revive())
}

func TestTimedDeathEndsInRevival(t *testing.T) {
	t.Parallel()
	s := startOnSocket(t)
	ws := call(t, s)
	require.NoError(t, fleetsim.Group{s}.DieAfter(t.Context(), tick, tick))
	_, _, err := ws.ReadMessage()
	require.Error(t, err)
	assertEchoes(t, call(t, s))
}

func TestLoneWorkerIsSlowOnlyWhileBusy(t *testing.T) {
	t.Parallel()
	dir := socketDir(t)
	workers, err := fleetsim.StartWorkers(4, dir, fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(workers.Close)
	third := workers[2]
	assert.Equal(t, filepath.Join(dir, "worker-3.sock"), third.URL())

	third.SlowHealthWhileBusy(time.Hour)
	assert.Equal(t, `{"status":"ok","worker_calls":0,"worker_max":1,"total_capacity":4,"total_available":4,`+
		`"workers":4,"worker_id":"3","worker_pid":12003}`, expect(t, third, "GET", "/health", 200))
	expect(t, third, "GET", "/health/fleet", 404)

	call(t, third)
	expect(t, third, "POST", "/attach", 429)
	_, _, err = request(third, "GET", "/health", brief)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	third.SlowHealth(0)
	assert.Contains(t, expect(t, third, "GET", "/health", 200), `"worker_calls":1`)
}

func TestGroupListsAndSumsItsFleets(t *testing.T) {
	t.Parallel()
	fleets, err := fleetsim.StartFleets(2, fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(fleets.Close)
	call(t, fleets[0])
	call(t, fleets[1])
	call(t, fleets[1])

	summary := fleets.Summary()
	assert.Equal(t, 3, summary.Total.Accepted)
	assert.Equal(t, 2, summary.Total.PeakCalls)
	assert.Equal(t, 1, summary.Members[fleets[0].URL()].Calls)
	assert.Equal(t, []string{fleets[0].URL(), fleets[1].URL()}, strings.Fields(fleets.List("")))
	assert.Regexp(t, `^(http://sim:\d+\n){2}$`, fleets.List("sim"))

	_, err = fleetsim.StartFleets(2, fleetsim.Options{Addr: "127.0.0.1:65535"})
	assert.ErrorContains(t, err, "a port from 0 to 65534")
}
