package relay

import (
	"os"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// allowCPUs confines every thread of this process. Go follows that in the same way as a
// container's limit, which only root could change.
func allowCPUs(t *testing.T, cpus *unix.CPUSet) {
	threads, err := os.ReadDir("/proc/self/task")
	require.NoError(t, err)
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		_ = unix.SchedSetaffinity(id, cpus) // the thread may have ended
	}
}

func TestGoFollowsTheCPULimitAfterALoopHasBeenBusy(t *testing.T) {
	if runtime.GOMAXPROCS(0) < 2 || os.Getenv("GOMAXPROCS") != "" {
		t.Skip("needs two processors, chosen by Go")
	}
	r := newRig(t, time.Hour, true)
	for roundTrip := echoer(t, r, true); !r.loops.all[0].hasProcessor.Load(); {
		roundTrip()
	}

	var all, one unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(0, &all))
	for cpu := 0; one.Count() == 0; cpu++ {
		if all.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	require.Eventually(t, func() bool {
		r.loops.processors.mu.Lock()
		defer r.loops.processors.mu.Unlock()
		return r.loops.processors.added == 0
	}, maxWait, time.Millisecond)

	allowCPUs(t, &one)
	defer runtime.SetDefaultGOMAXPROCS()
	defer allowCPUs(t, &all)
	assert.Eventually(t, func() bool { return runtime.GOMAXPROCS(0) == 1 }, maxWait, 10*time.Millisecond)
}

func TestTheOperatorsGOMAXPROCSComesBackAfterABusyLoop(t *testing.T) {
	chosen := runtime.NumCPU() + 3
	t.Setenv("GOMAXPROCS", strconv.Itoa(chosen))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(chosen))

	var p processors
	p.add(1)
	assert.Equal(t, chosen+1, runtime.GOMAXPROCS(0))
	p.add(-1)
	assert.Equal(t, chosen, runtime.GOMAXPROCS(0))
}
