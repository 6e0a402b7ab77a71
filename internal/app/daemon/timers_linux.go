package daemon

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const timerSlack = time.Millisecond

// relaxTimers lets the kernel wake our threads from a timed sleep a little late. Each time
// that the process stops being idle, Go's monitor thread wakes every 20 µs for a while,
// which costs up to a tenth of a set-up. Frames wake the relay by events, not by timers.
func relaxTimers() {
	// A build with cgo cannot reach all of its threads, and goes without.
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(timerSlack.Nanoseconds()), 0)
}
