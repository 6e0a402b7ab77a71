package harness

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/devca"
	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

// Lab is one test's directory and CA. All that it starts ends with the test.
type Lab struct {
	T   testing.TB
	Dir string
	CA  *devca.CA
	// Cert is for localhost and 127.0.0.1. CertFile holds it with its key.
	Cert             *devca.Cert
	CAFile, CertFile string
}

// NewLab returns an empty lab.
func NewLab(t testing.TB) *Lab {
	t.Helper()
	l := &Lab{T: t, Dir: ShortDir(t)}
	l.CAFile, l.CertFile = filepath.Join(l.Dir, "ca.pem"), filepath.Join(l.Dir, "cert.pem")
	var err error
	l.CA, err = devca.New()
	require.NoError(t, err)
	l.Cert, err = l.CA.Issue("localhost", "127.0.0.1")
	require.NoError(t, err)
	require.NoError(t, l.CA.WriteFile(l.CAFile))
	require.NoError(t, l.Cert.WriteCombined(l.CertFile))
	return l
}

// Write writes a file in the lab's directory, and returns its path.
func (l *Lab) Write(name, content string) string {
	l.T.Helper()
	path := filepath.Join(l.Dir, name)
	require.NoError(l.T, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// TLS returns a client's configuration that trusts the lab.
func (l *Lab) TLS() *tls.Config {
	return &tls.Config{RootCAs: l.CA.Pool(), ServerName: "localhost"}
}

// Fleet starts a simulated fleet, with TLS from the lab's CA.
func (l *Lab) Fleet(options fleetsim.Options) *fleetsim.Server {
	l.T.Helper()
	if options.Certificate == nil {
		options.Certificate = &l.Cert.TLS
	}
	if options.Addr == "" {
		options.Addr = SpareAddress(l.T) // so that it can be revived
	}
	fleet, err := fleetsim.StartFleet(options)
	require.NoError(l.T, err)
	l.T.Cleanup(fleet.Close)
	return fleet
}

// Fleets starts n simulated fleets of 16 workers, and also returns them as CALLGATE_FLEETS.
func (l *Lab) Fleets(n int) ([]*fleetsim.Server, string) {
	l.T.Helper()
	fleets, urls := make([]*fleetsim.Server, n), make([]string, n)
	for i := range fleets {
		fleets[i] = l.Fleet(fleetsim.Options{})
		urls[i] = fleets[i].URL()
	}
	return fleets, strings.Join(urls, ",")
}

// Server starts a TLS server of the test's own, such as a fleet that misbehaves.
func (l *Lab) Server(handler http.Handler) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{l.Cert.TLS}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	l.T.Cleanup(server.Close)
	return server
}

// Dial places a call that checks every echoed byte, with a frame every 100 ms, until
// it is hung up or the test ends. A refusal is a [loadgen.RefusedError].
func (l *Lab) Dial(url string) (*loadgen.Call, error) {
	ctx, cancel := context.WithCancel(context.Background())
	l.T.Cleanup(cancel)
	return loadgen.Dial(ctx, loadgen.CallOptions{
		URL: url, TLS: l.TLS(), Interval: 100 * time.Millisecond, SetupTimeout: Patience, Grace: Patience,
	})
}

// Burst places a call to each URL at once. It returns those that were answered, and
// counts all by status: 101, a refusal's, or 0 for no answer.
func (l *Lab) Burst(urls ...string) ([]*loadgen.Call, map[int]int) {
	var (
		mu       sync.Mutex
		dialling sync.WaitGroup
		answered []*loadgen.Call
		statuses = map[int]int{}
	)
	for _, url := range urls {
		dialling.Go(func() {
			call, err := l.Dial(url)
			mu.Lock()
			defer mu.Unlock()
			statuses[Status(err)]++
			if err == nil {
				answered = append(answered, call)
			}
		})
	}
	dialling.Wait()
	return answered, statuses
}

// Status returns the status behind the error of a dial: 101 for nil, 0 for no answer.
func Status(err error) int {
	var refused *loadgen.RefusedError
	switch {
	case err == nil:
		return http.StatusSwitchingProtocols
	case errors.As(err, &refused):
		return refused.Status
	default:
		return 0
	}
}

// HangUpWhole requires that each call is still carried and has lost nothing, and ends it.
func HangUpWhole(t testing.TB, calls ...*loadgen.Call) {
	t.Helper()
	echoed := make([]int64, len(calls))
	for i, call := range calls {
		echoed[i] = call.Echoed()
	}
	for i, call := range calls {
		Wait(t, "a frame comes back", func() bool {
			select {
			case <-call.Done():
				return true
			default:
				return call.Echoed() > echoed[i]
			}
		})
	}
	for _, call := range calls {
		result := call.Hangup()
		require.NoError(t, result.Cut, "a call was cut")
		require.Zero(t, result.Corrupt, "corrupt frames")
		require.Equal(t, result.Sent, result.Echoed, "frames sent and echoed")
	}
}
