// Package pools_test drives the built binary with several pools.
package pools_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// ingress is a process with a fleets file of its own.
type ingress struct{ *harness.Process }

// serve bears with a busy machine, on which a slow try must not become a hedge in another pool.
func serve(lab *harness.Lab, fleets string, more harness.Env) ingress {
	lab.T.Helper()
	dir := harness.ShortDir(lab.T)
	env := harness.Env{
		"FLEETS_FILE": filepath.Join(dir, "fleets"), "ADMIN_SOCKET": filepath.Join(dir, "admin.sock"),
		"HEDGE_AFTER": "0s", "CONNECT_TIMEOUT": "30s", "SETUP_TIMEOUT": "30s",
	}
	maps.Copy(env, more)
	require.NoError(lab.T, os.WriteFile(env["FLEETS_FILE"], []byte(fleets), 0o600))
	in := ingress{lab.Serve(env)}
	in.awaitProbes()
	return in
}

func (in ingress) awaitProbes() {
	in.T.Helper()
	harness.Wait(in.T, "every fleet has been probed", func() bool {
		return strings.Count(in.API("GET", "/api/v1/fleets", "").Body, `"probed_at"`) == len(in.Views())
	})
}

// reload writes the fleets file, and returns once the process has taken or refused it.
func (in ingress) reload(fleets string) {
	in.T.Helper()
	before := len(in.Logged("reload"))
	require.NoError(in.T, os.WriteFile(in.Env["FLEETS_FILE"], []byte(fleets), 0o600))
	in.Signal(syscall.SIGHUP)
	harness.Wait(in.T, "the reload is over", func() bool { return len(in.Logged("reload")) > before })
}

// dial places a call to HOST/PATH, where the host may be left out.
func (in ingress) dial(target string, header ...string) (*loadgen.Call, error) {
	ctx, cancel := context.WithCancel(context.Background())
	in.T.Cleanup(cancel)
	host, path, _ := strings.Cut(target, "/")
	options := loadgen.CallOptions{
		URL: "wss://" + in.HTTPS + "/" + path, TLS: in.TLS(), Header: http.Header{},
		Interval: 100 * time.Millisecond, SetupTimeout: harness.Patience, Grace: harness.Patience,
	}
	if host != "" {
		options.Header.Set("Host", host)
	}
	if header != nil {
		options.Header.Set(header[0], header[1])
	}
	return loadgen.Dial(ctx, options)
}

// calls places n calls one after the other, which must all be answered.
func (in ingress) calls(n int, target string, header ...string) (placed []*loadgen.Call) {
	in.T.Helper()
	for range n {
		call, err := in.dial(target, header...)
		require.NoError(in.T, err, target)
		placed = append(placed, call)
	}
	return placed
}

// poolView is spelt out here, so that a renamed field fails the tests.
type poolView struct {
	Name      string `json:"name"`
	Fleets    int    `json:"fleets"`
	Calls     int    `json:"calls"`
	Waiting   int    `json:"waiting"`
	FreeSlots int    `json:"free_slots"`
	Demand    int    `json:"demand"`
}

func decode[T any](t testing.TB, response harness.Response) (value T) {
	t.Helper()
	require.Less(t, response.Status, 300, response.Body)
	require.NoError(t, json.Unmarshal([]byte(response.Body), &value))
	return value
}

func (in ingress) pools() map[string]poolView {
	in.T.Helper()
	all := map[string]poolView{}
	for _, pool := range decode[[]poolView](in.T, in.API("GET", "/api/v1/pools", "")) {
		all[pool.Name] = pool
	}
	return all
}

// awaitCallsByPool waits until just these pools have just these calls.
func (in ingress) awaitCallsByPool(want map[string]int) {
	in.T.Helper()
	got := map[string]int{}
	defer func() {
		if !maps.Equal(got, want) {
			in.T.Logf("the calls are %v", got)
		}
	}()
	harness.Wait(in.T, fmt.Sprint("the calls are ", want), func() bool {
		clear(got)
		for name, pool := range in.pools() {
			if pool.Calls > 0 {
				got[name] = pool.Calls
			}
		}
		return maps.Equal(got, want)
	})
}

func (in ingress) poolOf(fleet string) string {
	in.T.Helper()
	return decode[struct{ Pool string }](in.T, in.API("GET", "/api/v1/fleets/"+fleet, "")).Pool
}

func (in ingress) socket(command string) string {
	in.T.Helper()
	conn, err := net.Dial("unix", in.Env["ADMIN_SOCKET"])
	require.NoError(in.T, err)
	defer conn.Close()
	_, err = fmt.Fprintln(conn, command)
	require.NoError(in.T, err)
	reply, err := io.ReadAll(conn)
	require.NoError(in.T, err)
	return strings.TrimSpace(string(reply))
}

// stockBot starts a bot that echoes, reports nothing and has no limit of its own, and returns its port.
func stockBot(lab *harness.Lab, name string) int {
	cert, err := lab.CA.Issue(name)
	require.NoError(lab.T, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := (&websocket.Upgrader{}).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer conn.Close()
		for {
			kind, message, err := conn.ReadMessage()
			if err != nil || conn.WriteMessage(kind, message) != nil {
				return
			}
		}
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{cert.TLS}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	lab.T.Cleanup(server.Close)
	return server.Listener.Addr().(*net.TCPAddr).Port
}
