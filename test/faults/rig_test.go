//go:build linux

package faults

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
	"callgate/test/testenv"
)

const (
	mib        = 1 << 20
	memoryCap  = 768 * mib
	liveCalls  = 4
	healthBody = `{"status":"ok","fleet_max":16,"fleet_available":16}`
)

func TestMain(m *testing.M) { harness.Main(m) }

// rig is an ingress with its memory capped, and live calls on fleet1 that no fault may harm.
type rig struct {
	*harness.Process
	live    []*loadgen.Call
	resumed *tls.Config
}

func newRig(t *testing.T, launch harness.Launch) *rig {
	t.Helper()
	lab := harness.NewLab(t)
	if launch.Env == nil {
		launch.Env = harness.Env{}
	}
	launch.Env["FLEETS"], launch.Binary = lab.Fleet(fleetsim.Options{}).URL(), os.Getenv(binaryVariable)
	if !harness.Racing() { // whose shadow memory would pass any cap
		launch.Wrapper = append(launch.Wrapper, testenv.Program(t, "prlimit"), fmt.Sprint("--data=", memoryCap))
	}
	r := &rig{Process: lab.Start(launch), resumed: lab.TLS()}
	r.live = r.Calls(liveCalls)
	// TLS 1.2 resumes with no key exchange, which makes thousands of connections cheap.
	r.resumed.MaxVersion, r.resumed.ClientSessionCache = tls.VersionTLS12, tls.NewLRUClientSessionCache(1)
	return r
}

// finish requires that the live calls lost nothing, that a new call connects, and
// that resident memory never passed peakMiB.
func (r *rig) finish(peakMiB int) {
	r.T.Helper()
	harness.HangUpWhole(r.T, r.live...)
	r.setState("fleet1", "ready")
	for _, view := range r.Views()[1:] {
		r.setState(view.Name, "drain")
	}
	harness.HangUpWhole(r.T, r.Call())
	r.AwaitCalls(0)

	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.PID()))
	require.NoError(r.T, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var peakKiB int
	_, err = fmt.Sscan(line, &peakKiB)
	require.NoError(r.T, err)
	r.T.Logf("peak resident memory: %d MiB", peakKiB>>10)
	if !harness.Racing() {
		assert.LessOrEqual(r.T, peakKiB>>10, peakMiB, "peak resident memory in MiB")
	}
}

func (r *rig) setState(fleet, state string) {
	r.T.Helper()
	response := r.API(http.MethodPost, "/api/v1/fleets/"+fleet+"/"+state, "")
	require.Less(r.T, response.Status, 300, response.Body)
}

// add adds a fleet of the test's own.
func (r *rig) add(name string, handler http.HandlerFunc) *httptest.Server {
	r.T.Helper()
	server := r.Server(handler)
	response := r.API(http.MethodPut, "/api/v1/fleets/"+name, `{"url":"`+server.URL+`","maxconn":100}`)
	require.Less(r.T, response.Status, 300, response.Body)
	return server
}

// divert sends all new calls to a healthy fleet named odd, where handler answers them.
func (r *rig) divert(handler http.HandlerFunc) *httptest.Server {
	r.T.Helper()
	r.setState("fleet1", "drain")
	return r.add("odd", func(w http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/health/fleet" {
			_, _ = io.WriteString(w, healthBody)
		} else {
			handler(w, request)
		}
	})
}

// carrier is a call's connection, on which the test sends and reads bare bytes.
type carrier struct {
	net.Conn
	reader *bufio.Reader
}

// request asks for an upgrade. The caller must close the connection.
func (r *rig) request(bot, fields string) (*carrier, error) {
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: harness.Patience}, "tcp", r.HTTPS, r.resumed)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(4 * harness.Patience))
	// A refusal can come before all is sent, and says more than the failed write.
	_, _ = io.WriteString(conn, "GET /ws/"+bot+" HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"+fields+"\r\n")
	return &carrier{conn, bufio.NewReader(conn)}, nil
}

// refusal asks for an upgrade that is to fail, and returns the status and the size of the body.
func (r *rig) refusal(bot, fields string) (status int, size int64, err error) {
	c, err := r.request(bot, fields)
	if err != nil {
		return 0, 0, err
	}
	defer c.Close()
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return 0, 0, err
	}
	size, err = io.Copy(io.Discard, response.Body)
	return response.StatusCode, size, err
}

// refusedWith returns an action for [repeat].
func (r *rig) refusedWith(want int, bot, fields string) func() bool {
	return func() bool {
		status, _, err := r.refusal(bot, fields)
		return assert.Equal(r.T, want, status, "error: %v", err)
	}
}

// connect places a call, which lasts until it is closed or the test ends.
func (r *rig) connect(bot string) *carrier {
	r.T.Helper()
	c, err := r.request(bot, "")
	require.NoError(r.T, err)
	r.T.Cleanup(func() { c.Close() })
	response, err := http.ReadResponse(c.reader, nil)
	require.NoError(r.T, err)
	require.Equal(r.T, http.StatusSwitchingProtocols, response.StatusCode)
	return c
}

// accepting answers each call with 101, and closes it when talk returns.
func accepting(talk func(bot string, conn net.Conn)) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n")
		talk(strings.TrimPrefix(request.URL.Path, "/ws/"), conn)
	}
}

// repeat does action n times, 16 at once. It stops early if action reports false.
func repeat(n int, action func() bool) {
	var begun atomic.Int64
	var running sync.WaitGroup
	for range 16 {
		running.Go(func() {
			for begun.Add(1) <= int64(n) && action() {
			}
		})
	}
	running.Wait()
}

// tenfold returns ten times a limit on a number of connections. With the race
// detector, which makes each several times dearer, it is only twice.
func tenfold(limit int) int {
	if harness.Racing() {
		return 2 * limit
	}
	return 10 * limit
}
