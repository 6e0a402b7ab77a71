package history_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
	"callgate/test/testenv"
)

func shortCall(p *harness.Process, bots *harness.Bots, id string) {
	p.T.Helper()
	call := bots.Connect(p, "/ws/bot", id)
	call.BotSpeaks()
	call.Goodbye(call.Carrier, 1000, "")
}

func TestEachCallIsKeptOnceThroughTenUpgradesAndAKill(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(2)
	p := lab.Serve(patient(harness.Env{"FLEETS": fleets, "QUEUE_TIMEOUT": "30s"}))

	var (
		placed  atomic.Int64
		callers sync.WaitGroup
	)
	place := func() (*loadgen.Call, error) { return p.Dial(fmt.Sprintf("wss://%s/ws/%d", p.HTTPS, placed.Add(1))) }
	load, stop := context.WithCancel(t.Context())
	defer callers.Wait()
	defer stop()
	for range 3 {
		callers.Go(func() {
			for load.Err() == nil {
				call, err := place()
				if !assert.NoError(t, err) {
					return
				}
				time.Sleep(50 * time.Millisecond)
				call.Hangup()
			}
		})
	}
	// Each old process keeps a call, and so writes the file beside its successors.
	var long []*loadgen.Call
	for range 10 {
		call, err := place()
		require.NoError(t, err)
		long = append(long, call)
		p.Upgrade()
	}
	stop()
	callers.Wait()
	harness.HangUpWhole(t, long[:8]...)
	awaitRecords(p, "", int(placed.Load())-2)

	p.Kill()
	p = lab.Serve(p.Env)
	endedBy, bots := map[any]int{}, map[any]bool{}
	for _, r := range awaitRecords(p, "", int(placed.Load())) {
		endedBy[r["ended_by"]]++
		bots[r["bot"]] = true
	}
	assert.Len(t, bots, int(placed.Load()))
	assert.Equal(t, map[any]int{"carrier": len(bots) - 2, "ingress": 2}, endedBy)
}

func TestStopKeepsTheCallsThatItEnds(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, harness.Env{"SHUTDOWN_TIMEOUT": "1ms"})
	call := bots.Connect(p, "/ws/bot", "CA1")
	p.Signal(syscall.SIGTERM)
	call.Finish()
	require.Zero(t, p.ExitCode())

	sqlite := testenv.Program(t, "sqlite3")
	out, err := exec.Command(sqlite, filepath.Join(p.Env["STATE_DIR"], "history.db"),
		"PRAGMA user_version; SELECT carrier_call_id, ended_by, close_code, started > '2', attempts ->> '$[0].fleet' FROM calls; SELECT count(*) FROM live").CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Equal(t, "1\nCA1|ingress|1001|1|fleet1\n0\n", string(out))
}

func TestLockedFileDelaysNoStartAndNoCall(t *testing.T) {
	t.Parallel()
	sqlite := testenv.Program(t, "sqlite3")
	lab := harness.NewLab(t)
	bots := lab.Bots()
	holder := exec.CommandContext(t.Context(), sqlite, filepath.Join(lab.Dir, "history.db"))
	commands, err := holder.StdinPipe()
	require.NoError(t, err)
	answers, err := holder.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, holder.Start())
	_, err = io.WriteString(commands, "BEGIN EXCLUSIVE; SELECT 'held';\n")
	require.NoError(t, err)
	_, err = bufio.NewReader(answers).ReadString('\n')
	require.NoError(t, err)

	// The lock is held throughout, so whatever waited for it would never finish.
	p := lab.Serve(patient(harness.Env{"FLEETS": bots.URL, "STATE_DIR": lab.Dir}))
	shortCall(p, bots, "CA1")
	p.AwaitLog("the history cannot be written")
	shortCall(p, bots, "CA2")

	require.NoError(t, commands.Close())
	require.NoError(t, holder.Wait())
	p.AwaitLog("the history is being written again")
	awaitRecords(p, "", 2)
}

func TestDamagedFileDelaysNoStartAndNoCall(t *testing.T) {
	t.Parallel()
	dir := harness.ShortDir(t)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "history.db"), bytes.Repeat([]byte("junk"), 4096), 0o600))
	p, bots := serve(t, harness.Env{"STATE_DIR": dir})
	shortCall(p, bots, "CA1")
	recordOf(p, "CA1")
	p.AwaitLog("moved aside")
	assert.FileExists(t, p.Logged("the history file is damaged")[0]["moved_to"])
}

func TestFullDiskDropsRecordsAndNoCall(t *testing.T) {
	t.Parallel()
	unshare := testenv.Program(t, "unshare")
	lab := harness.NewLab(t)
	bots, dir := lab.Bots(), harness.ShortDir(t)
	// The small disk is in the process's own namespace, and goes with it.
	onFullDisk := []string{unshare, "--mount", "sh", "-c", `mount -t tmpfs -o size=4m tmpfs "$0" && head -c 4194304 /dev/zero > "$0/filler" && exec "$@"`, dir}
	if out, err := exec.Command(unshare, append(onFullDisk[1:], "true")...).CombinedOutput(); err != nil {
		testenv.Missing(t, fmt.Sprintf("cannot mount a small disk: %v: %s", err, out))
	}
	p := lab.Start(harness.Launch{Wrapper: onFullDisk, Env: patient(harness.Env{"FLEETS": bots.URL, "STATE_DIR": dir})})
	filler := fmt.Sprintf("/proc/%d/root%s/filler", p.PID(), dir)
	placed := 0
	dropped := func() int { return int(p.Metric("callgate_history_dropped_total")) }
	loseSome := func() {
		before := dropped()
		harness.Wait(t, "a record is dropped", func() bool { // some may fit in the space that the file has
			shortCall(p, bots, "maybe lost")
			placed++
			return dropped() > before
		})
		require.NoError(t, os.Remove(filler))
		harness.Wait(t, "writing resumes", func() bool {
			return len(p.Logged("the history is being written again")) == len(p.Logged("the history cannot be written"))
		})
	}
	loseSome()
	shortCall(p, bots, "before")
	recordOf(p, "before")

	require.ErrorIs(t, os.WriteFile(filler, make([]byte, 4<<20), 0o600), syscall.ENOSPC)
	loseSome()
	shortCall(p, bots, "after")
	recordOf(p, "after")
	assert.Equal(t, placed+2, len(records(p, ""))+dropped())
}

func TestHistoryOfZeroKeepsNothing(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, harness.Env{"HISTORY": "0"})
	shortCall(p, bots, "CA1")
	p.AwaitLog(`"carrier_call_id":"CA1"`)
	assert.JSONEq(t, `{"calls":[],"next":null}`, p.API(http.MethodGet, "/api/v1/history", "").Body)
	assert.Contains(t, p.Run("why", "CA1").Stderr, "CALLGATE_HISTORY=0")
	assert.NoFileExists(t, filepath.Join(p.Env["STATE_DIR"], "history.db"))
}
