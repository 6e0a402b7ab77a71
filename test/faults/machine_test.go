//go:build linux

package faults

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestAFullDiskRefusesChangesAndCarriesCalls(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	disk := harness.ShortDir(t)
	require.NoError(t, syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=64k"))
	t.Cleanup(func() { assert.NoError(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	r := newRig(t, harness.Launch{Env: harness.Env{"STATE_DIR": disk}})
	r.setState("fleet1", "drain")
	r.setState("fleet1", "ready")
	stateFile, filler := filepath.Join(disk, "state.json"), filepath.Join(disk, "filler")
	saved, err := os.ReadFile(stateFile)
	require.NoError(t, err)
	require.ErrorIs(t, os.WriteFile(filler, make([]byte, mib), 0o600), syscall.ENOSPC)

	response := r.API(http.MethodPost, "/api/v1/fleets/fleet1/drain", "")
	assert.GreaterOrEqual(t, response.Status, 500)
	assert.Contains(t, response.Body, "no space left on device")
	assert.Equal(t, "ready", r.Views()[0].State)
	after, err := os.ReadFile(stateFile)
	require.NoError(t, err)
	assert.Equal(t, saved, after)

	r.Signal(syscall.SIGUSR2)
	r.AwaitLog("upgraded")
	r.live = append(r.live, r.Call())

	require.NoError(t, os.Remove(filler))
	r.setState("fleet1", "drain")
	r.finish(48)
}

// pipedLog returns a launch whose log goes to a named pipe. The reader at its other
// end passes on the line that says where the ingress listens, and exits.
func pipedLog(t *testing.T) (launch harness.Launch, pipe string) {
	t.Helper()
	pipe = filepath.Join(harness.ShortDir(t), "log")
	require.NoError(t, syscall.Mkfifo(pipe, 0o600))
	return harness.Launch{Wrapper: []string{"sh", "-c", `grep -m 1 listening <"$0" & exec "$@" 2>"$0"`, pipe}}, pipe
}

// chatter makes calls that each log a long line, until lines are dropped.
func (r *rig) chatter() {
	r.T.Helper()
	r.setState("fleet1", "drain")
	for batch := 0; r.Metric("callgate_log_lines_dropped_total") == 0; batch++ {
		require.Less(r.T, batch, 50, "the log's queue has no limit")
		repeat(500, r.refusedWith(http.StatusServiceUnavailable, strings.Repeat("%01", 128), ""))
	}
	r.setState("fleet1", "ready")
}

func TestAStalledLogReaderHoldsUpNoCall(t *testing.T) {
	t.Parallel()
	launch, pipe := pipedLog(t)
	stalled, err := os.OpenFile(pipe, os.O_RDWR, 0)
	require.NoError(t, err)
	defer stalled.Close()
	r := newRig(t, launch)
	r.chatter()
	r.finish(80)

	require.NoError(t, stalled.SetReadDeadline(time.Now().Add(harness.Patience)))
	for lines := bufio.NewScanner(stalled); !strings.Contains(lines.Text(), "log lines were dropped"); {
		require.True(t, lines.Scan(), "the log does not tell of its loss: %v", lines.Err())
	}
}

func TestADeadLogReaderStopsNeitherCallsNorUpgrades(t *testing.T) {
	t.Parallel()
	launch, _ := pipedLog(t)
	r := newRig(t, launch)
	r.chatter()

	result := r.Run("upgrade")
	var successor int
	_, err := fmt.Sscanf(result.Stdout, "process %d", &successor)
	require.NoError(t, err, result.Stderr)
	t.Cleanup(func() { _ = syscall.Kill(successor, syscall.SIGKILL) }) // the harness learns of processes from the log
	harness.HangUpWhole(t, append(r.live, r.Call())...)
	assert.Zero(t, r.ExitCode())
	r.AwaitCalls(0)
}
