//go:build !linux

package dial

import "syscall"

// Elsewhere, keep-alives and the probe's timeout have to do.
func boundUnacknowledged(string, string, syscall.RawConn) error { return nil }
