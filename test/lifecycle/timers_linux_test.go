package lifecycle

import (
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestEveryThreadsTimersAreRelaxedUnlessTheBuildHasCgo(t *testing.T) {
	t.Parallel()
	build, err := buildinfo.ReadFile(harness.Binary(t))
	require.NoError(t, err)
	want := "1000000\n"
	if slices.Contains(build.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "1"}) {
		want = timerSlackOf(t, fmt.Sprint(os.Getpid()))
	}
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	p := lab.Serve(harness.Env{"FLEETS": fleets})
	call := p.Call()
	p.Upgrade()

	for _, pid := range p.PIDs() {
		threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		require.NoError(t, err)
		for _, thread := range threads {
			require.Equal(t, want, timerSlackOf(t, thread.Name()), "thread %s of process %d", thread.Name(), pid)
		}
	}
	harness.HangUpWhole(t, call)
}

func timerSlackOf(t *testing.T, thread string) string {
	t.Helper()
	slack, err := os.ReadFile("/proc/" + thread + "/timerslack_ns")
	if errors.Is(err, os.ErrPermission) {
		testenv.Missing(t, "reading a thread's timer slack needs root")
	}
	require.NoError(t, err)
	return string(slack)
}
