package harness

import (
	"fmt"
	"net"
	"runtime"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// SparePort returns a loopback port that stays the test's while nothing listens on it, as
// before a start and during a restart. It is bound with SO_REUSEADDR and never listened on,
// which on Linux lets a server take it by number and keeps the kernel from handing it to
// anyone else. Other systems allow no second bind, so there the port is only free for now.
func SparePort(t testing.TB) int {
	t.Helper()
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	syscall.CloseOnExec(fd)
	syscall.ForkLock.RUnlock()
	require.NoError(t, err)
	if runtime.GOOS == "linux" {
		t.Cleanup(func() { _ = syscall.Close(fd) })
	} else {
		defer func() { _ = syscall.Close(fd) }()
	}
	require.NoError(t, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	require.NoError(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	addr, err := syscall.Getsockname(fd)
	require.NoError(t, err)
	return addr.(*syscall.SockaddrInet4).Port
}

// SpareAddress returns 127.0.0.1 with a [SparePort].
func SpareAddress(t testing.TB) string {
	t.Helper()
	return Loopback(SparePort(t))
}

// Loopback returns 127.0.0.1 with the port.
func Loopback(port int) string { return net.JoinHostPort("127.0.0.1", fmt.Sprint(port)) }
