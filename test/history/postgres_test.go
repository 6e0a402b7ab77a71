package history_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
	"callgate/test/testenv/pgserver"
)

func startPostgres(t *testing.T) *pgserver.Server {
	t.Helper()
	pgserver.Require(t)
	server, err := pgserver.New(harness.SparePort(t), "fsync = off")
	require.NoError(t, err)
	t.Cleanup(server.Close)
	return server
}

// startPod starts an ingress on a machine of that name, and does not wait for its fleets.
func startPod(lab *harness.Lab, name string, env harness.Env) *harness.Process {
	lab.T.Helper()
	named := []string{testenv.Program(lab.T, "unshare"), "--uts", "sh", "-c", `hostname "$0" && exec "$@"`, name}
	if out, err := exec.Command(named[0], append(named[1:], "true")...).CombinedOutput(); err != nil {
		testenv.Missing(lab.T, fmt.Sprintf("cannot give a process its own host name: %v: %s", err, out))
	}
	return lab.Start(harness.Launch{Wrapper: named, Env: patient(env)})
}

func awaitExplained(p *harness.Process, id, text string) {
	p.T.Helper()
	harness.Wait(p.T, id+" is explained with "+text, func() bool {
		return strings.Contains(p.API(http.MethodGet, "/api/v1/why?id="+id, "").Body, text)
	})
}

func TestEveryIngressAnswersForAllAndClosesOnlyTheCallsOfADeadOne(t *testing.T) {
	t.Parallel()
	server, lab := startPostgres(t), harness.NewLab(t)
	bots := lab.Bots()
	pod := func(name string) *harness.Process {
		p := startPod(lab, name, harness.Env{"FLEETS": bots.URL, "HISTORY_URL": server.URL()})
		p.AwaitReports()
		return p
	}
	// All three find the database empty at the same moment.
	server.Freeze()
	doomed, frozen, asked := pod("doomed"), pod("frozen"), pod("asked")
	server.Thaw()

	shortCall(doomed, bots, "CA-ended")
	bots.Connect(doomed, "/ws/bot", "CA-cut").BotSpeaks()
	kept := bots.Connect(frozen, "/ws/bot", "CA-kept")
	awaitExplained(asked, "CA-ended", "It came to the ingress doomed.")
	awaitExplained(asked, "CA-cut", "It is on the ingress doomed.")
	awaitExplained(asked, "CA-kept", "It is on the ingress frozen.")
	assert.Equal(t, "doomed", recordOf(asked, "CA-ended")["ingress"])
	assert.Contains(t, run(asked, "history", "--pool", "Default"), "CA-ended")
	assert.Empty(t, records(asked, "pool=other"))
	assert.NoFileExists(t, filepath.Join(asked.Env["STATE_DIR"], "history.db"))

	refusal := asked.Run("hangup", "CA-kept")
	assert.Equal(t, 1, refusal.Code)
	assert.Contains(t, refusal.Stderr, "is on another ingress, frozen")
	assert.Contains(t, asked.API(http.MethodDelete, "/api/v1/calls/CA-kept", "").Body, "is on another ingress, frozen")

	frozen.Signal(syscall.SIGSTOP)
	time.Sleep(2 * time.Second) // so that it has been silent for longer than the dead one
	doomed.Kill()
	require.Eventually(t, func() bool { return len(asked.Logged("calls were live")) > 0 }, 2*time.Minute, 200*time.Millisecond)
	assert.Equal(t, "the process was killed", recordOf(asked, "CA-cut")["reason"])
	assert.Empty(t, records(asked, "carrier_call_id=CA-kept"))

	frozen.Signal(syscall.SIGCONT)
	kept.Goodbye(kept.Carrier, 1000, "")
	assert.Equal(t, "carrier", recordOf(asked, "CA-kept")["ended_by"])
}

func TestCheckGivesOnlyTheCauseOfAFailureToConnect(t *testing.T) {
	t.Parallel()
	server := startPostgres(t)
	p := harness.NewLab(t).Serve(withHold(nil))
	says := func(url string) string {
		p.Env["HISTORY_URL"] = url
		return p.Run("check").Stderr
	}
	url, _, _ := strings.Cut(server.URL(), "?")
	wrongPassword := says(strings.Replace(url, pgserver.Password, "wrong", 1))
	assert.Contains(t, wrongPassword, "password authentication failed")
	assert.NotContains(t, wrongPassword, "TLS")
	assert.Contains(t, says(url+"?sslmode=require"), "server refused TLS")
	server.Kill()
	assert.Equal(t, 1, strings.Count(says(url), "connection refused"))
}

func TestHeldCallIsKnownToEveryIngress(t *testing.T) {
	t.Parallel()
	env, lab := harness.Env{"HISTORY_URL": startPostgres(t).URL()}, harness.NewLab(t)
	holder, asked := lab.Serve(withHold(env)), lab.Serve(withHold(env))
	ringAndHold(holder, "CA-held")
	awaitExplained(asked, "CA-held", "it is still on hold")
	assert.Contains(t, asked.Run("hangup", "CA-held").Stderr, "is on another ingress")
	assert.Regexp(t, `Hung up call \w+ on hold`, run(holder, "hangup", "CA-held"))
	assert.Equal(t, "abandoned", recordOf(asked, "CA-held")["outcome"])
}

func TestFaultsOfPostgreSQLDelayNoCallAndLoseNoRecord(t *testing.T) {
	t.Parallel()
	server, lab := startPostgres(t), harness.NewLab(t)
	_, fleets := lab.Fleets(2)
	start := func() *harness.Process {
		return lab.Serve(patient(harness.Env{"FLEETS": fleets, "HISTORY_URL": server.URL(), "LOG_LEVEL": "debug"}))
	}
	var (
		placed  atomic.Int64
		callers sync.WaitGroup
	)
	load, stop := context.WithCancel(t.Context())
	defer callers.Wait()
	defer stop()
	callOn := func(p *harness.Process) {
		for load.Err() == nil {
			call, err := p.Dial(fmt.Sprintf("wss://%s/ws/%d", p.HTTPS, placed.Add(1)))
			if !assert.NoError(t, err) {
				return
			}
			time.Sleep(50 * time.Millisecond)
			assert.NoError(t, call.Hangup().Cut)
		}
	}
	// Each fault lasts until this returns, so a call that waited for the server would never end.
	awaitMoreCalls := func() {
		goal := placed.Load() + 30
		harness.Wait(t, "more calls are placed", func() bool { return placed.Load() > goal })
	}
	first := start()
	callers.Go(func() { callOn(first) })
	long := first.Call()
	awaitMoreCalls()

	server.Freeze()
	awaitMoreCalls()
	first.AwaitLog("PostgreSQL did not answer in time")
	server.Thaw()
	first.AwaitLog("the history is being written again")

	server.Kill()
	second := start()
	callers.Go(func() { callOn(second) })
	awaitMoreCalls()
	second.AwaitLog("the history cannot be written")
	unreadable := second.Run("history")
	assert.Contains(t, unreadable.Stderr, "the history cannot be read")
	require.NoError(t, server.Start())
	second.AwaitLog("the history is being written again")

	server.Freeze() // with a write on its way, which may or may not have been committed
	awaitMoreCalls()
	server.Kill()
	require.NoError(t, server.Start())
	awaitMoreCalls()
	stop()
	callers.Wait()
	harness.HangUpWhole(t, long)

	want := fmt.Sprintf("%d|%[1]d|%[1]d\n", placed.Load()+1)
	var got string
	assert.Eventually(t, func() bool {
		got, _ = server.SQL("SELECT count(*), count(DISTINCT id), count(*) FILTER (WHERE ended_by = 'carrier') FROM callgate.calls")
		return got == want
	}, time.Minute, 300*time.Millisecond, "each call is there once")
	t.Logf("records, ids, and ended by the carrier: %s", got)
	for _, p := range []*harness.Process{first, second} {
		assert.Zero(t, p.Metric("callgate_history_dropped_total"))
		assert.NotContains(t, p.Log()+unreadable.Stderr, pgserver.Password)
	}
}

func TestMovingToPostgreSQL(t *testing.T) {
	t.Parallel()
	server := startPostgres(t)
	p, bots := serve(t, harness.Env{})
	shortCall(p, bots, "CA1")
	want, file := recordOf(p, "CA1"), filepath.Join(p.Env["STATE_DIR"], "history.db")
	machine, err := os.Hostname()
	require.NoError(t, err)
	assert.Equal(t, machine, want["ingress"])
	assert.Contains(t, p.Run("history", "--import", file).Stderr, "set CALLGATE_HISTORY_URL")

	p.Env["HISTORY_URL"] = strings.Replace(server.URL(), "/calls", "/wrong", 1)
	for _, failure := range []harness.Result{p.Run("check"), p.Run("history", "--import", file)} {
		assert.Equal(t, 1, failure.Code)
		assert.Contains(t, failure.Stderr, `database "wrong" does not exist`)
		assert.NotContains(t, failure.Stdout+failure.Stderr, pgserver.Password)
	}

	p.Env["HISTORY_URL"] = server.URL()
	assert.Contains(t, p.Run("check").Stdout, "History: PostgreSQL answers, and takes records")
	assert.Equal(t, "Records added: 1. Already there: 0.\n", run(p, "history", "--import", file))
	assert.JSONEq(t, `{"added":0,"already_present":1,"too_old":0}`, run(p, "history", "--import", file, "--json"))
	moved, _ := serve(t, harness.Env{"HISTORY_URL": server.URL()})
	assert.Equal(t, want, recordOf(moved, "CA1"))
}
