package loadgen

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// fdAlarm is a timerfd in Go's poller. It rings within microseconds, where the
// lateness of a Go timer would be several times the round trip being measured.
type fdAlarm struct {
	fd    int
	file  *os.File
	count [8]byte // what a read of a timerfd returns
}

func newAlarm() alarm {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return newTimerAlarm()
	}
	return &fdAlarm{fd: fd, file: os.NewFile(uintptr(fd), "timerfd")}
}

func (a *fdAlarm) set(after time.Duration) {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(max(1, after.Nanoseconds()))} // zero would disarm it
	_ = unix.TimerfdSettime(a.fd, 0, &spec, nil)                                     // fails only on bad arguments
}

func (a *fdAlarm) wait() bool {
	_, err := a.file.Read(a.count[:])
	return err == nil
}

func (a *fdAlarm) close() { _ = a.file.Close() }
