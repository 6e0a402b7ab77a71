package handover

import (
	"os"
	"syscall"
)

// processAttributes makes the successor a child of systemd, where that is our
// parent: it notices the death of none but its own.
func processAttributes() *syscall.SysProcAttr {
	if os.Getenv("INVOCATION_ID") == "" || os.Getenv("NOTIFY_SOCKET") == "" {
		return nil
	}
	return &syscall.SysProcAttr{Cloneflags: syscall.CLONE_PARENT}
}
