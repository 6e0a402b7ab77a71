// Package admintest gives the tests of the operator's interfaces a process to show.
package admintest

import (
	"io"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/adminapi"
	"callgate/internal/call/live"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/logging"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
)

// newProcess is a process that has just started.
type newProcess struct{ live.Table }

func (*newProcess) Certificates() map[string]time.Time { return nil }
func (*newProcess) Elders() []int                      { return nil }
func (*newProcess) Redis() (bool, error)               { return false, nil }
func (*newProcess) Started() time.Time                 { return time.Now() }
func (*newProcess) Stopping() bool                     { return false }

// Source has one fleet, f in the backend b, and a roster that neither probes nor allows changes.
func Source(t testing.TB) *adminapi.Source {
	s := &adminapi.Source{
		Settings: &config.Settings{BackendName: "b", StateDir: t.TempDir(), MaxConn: 16}, Process: &newProcess{},
		Pool: &balancer.Pool{}, Metrics: metrics.New(), Log: logging.New(io.Discard, slog.LevelInfo, "json"),
	}
	t.Cleanup(s.Log.Close)
	var err error
	s.Roster, err = roster.New(roster.Config{Settings: s.Settings, Pool: s.Pool, Metrics: s.Metrics, Log: s.Log.Logger},
		[]fleet.Spec{{Name: "f", Network: "tcp", Address: "127.0.0.1:1"}}, nil)
	require.NoError(t, err)
	return s
}
