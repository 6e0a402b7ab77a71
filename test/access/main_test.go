// Package access_test checks who may call, on `callgate serve` and on `callgate host`.
package access_test

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// gate is a process with a carriers file, and the fleet or the workers behind it.
type gate struct {
	*harness.Process
	behind fleetsim.Group
}

// start runs "serve" or "host". The options are those of the fleet, or of each worker.
func start(lab *harness.Lab, role, carriers string, options fleetsim.Options, env harness.Env) *gate {
	lab.T.Helper()
	g, settings := &gate{}, harness.Env{}
	if carriers != "" {
		settings["CARRIERS_FILE"] = lab.Write("carriers.txt", carriers)
	}
	if role == "serve" {
		g.behind = fleetsim.Group{lab.Fleet(options)}
		settings["FLEETS"] = g.behind[0].URL()
	} else {
		for options.ID = 1; options.ID <= 4; options.ID++ {
			options.Socket = filepath.Join(lab.Dir, fmt.Sprintf("worker-%d.sock", options.ID))
			worker, err := fleetsim.StartWorker(options)
			require.NoError(lab.T, err)
			lab.T.Cleanup(worker.Close)
			g.behind = append(g.behind, worker)
		}
		settings["WORKERS"] = filepath.Join(lab.Dir, "worker-*.sock")
	}
	maps.Copy(settings, env)
	g.Process = lab.Start(harness.Launch{Args: []string{role}, Env: settings})
	g.AwaitReports()
	return g
}

func serve(t testing.TB, carriers string, env harness.Env) *gate {
	t.Helper()
	return start(harness.NewLab(t), "serve", carriers, fleetsim.Options{}, env)
}

func inEachRole(t *testing.T, test func(t *testing.T, role string)) {
	t.Parallel()
	for _, role := range []string{"serve", "host"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			test(t, role)
		})
	}
}

// caller is what one call presents.
type caller struct {
	target string // /ws/bot unless set
	header http.Header
	tls    *tls.Config
}

// with returns a caller that sends the given "Name: value" headers.
func with(headers ...string) caller {
	c := caller{header: http.Header{}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		c.header.Add(name, value)
	}
	return c
}

func basic(pair string) string { return "Authorization: Basic " + encode(pair) }
func encode(s string) string   { return base64.StdEncoding.EncodeToString([]byte(s)) }

func (g *gate) dial(c caller) (*loadgen.Call, error) {
	ctx, cancel := context.WithCancel(context.Background())
	g.T.Cleanup(cancel)
	options := loadgen.CallOptions{
		URL: g.URL(), Header: c.header, TLS: c.tls,
		Interval: 100 * time.Millisecond, SetupTimeout: harness.Patience, Grace: harness.Patience,
	}
	if c.target != "" {
		options.URL = "wss://" + g.HTTPS + c.target
	}
	if c.tls == nil {
		options.TLS = g.TLS()
	}
	return loadgen.Dial(ctx, options)
}

func (g *gate) call(c caller) *loadgen.Call {
	g.T.Helper()
	call, err := g.dial(c)
	require.NoError(g.T, err)
	return call
}

// status places a call, and hangs up at once.
func (g *gate) status(c caller) int {
	call, err := g.dial(c)
	if err == nil {
		call.Hangup()
	}
	return harness.Status(err)
}

// send makes a request that is no upgrade.
func (g *gate) send(method, path string, c caller) harness.Response {
	g.T.Helper()
	request, err := http.NewRequest(method, "https://"+g.HTTPS+path, strings.NewReader("{}"))
	require.NoError(g.T, err)
	maps.Copy(request.Header, c.header)
	response, err := g.Do(request)
	require.NoError(g.T, err)
	return response
}

// reload rewrites the carriers file, and waits for a new line in the log that starts with message.
func (g *gate) reload(carriers, message string) harness.Line {
	g.T.Helper()
	before := len(g.Logged(message))
	g.Write("carriers.txt", carriers)
	g.Signal(syscall.SIGHUP)
	harness.Wait(g.T, "the log says "+message, func() bool { return len(g.Logged(message)) > before })
	return g.Logged(message)[before]
}

const (
	reloaded    = "carriers read again"
	notReloaded = "reload failed; the carriers stay"
)

func (g *gate) awaitCarrierCalls(carrier string, n float64) {
	g.T.Helper()
	harness.Wait(g.T, fmt.Sprint(carrier, " has ", n, " calls"), func() bool {
		return g.Metric(`callgate_carrier_calls{carrier="`+carrier+`"}`) == n
	})
}
