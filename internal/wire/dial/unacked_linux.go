package dial

import (
	"cmp"
	"syscall"

	"golang.org/x/sys/unix"
)

// Time for three retransmissions. With one interval and the connect timeout, this
// ejects a vanished host in 5 s.
const maxUnacknowledgedMillis = 1500

func boundUnacknowledged(network, _ string, conn syscall.RawConn) error {
	if network == "unix" {
		return nil
	}
	var refused error
	err := conn.Control(func(fd uintptr) {
		refused = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, maxUnacknowledgedMillis)
	})
	return cmp.Or(err, refused)
}
