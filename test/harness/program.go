package harness

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/testenv"
)

// Program is an outside program that lasts no longer than the test.
type Program struct {
	t       testing.TB
	command *exec.Cmd
	logFile string
}

// StartProgram starts the named program in an empty directory, with environ added
// to the environment. A program that is not installed ends the test.
func StartProgram(t testing.TB, environ []string, name string, args ...string) *Program {
	t.Helper()
	dir := t.TempDir()
	p := &Program{t: t, command: exec.Command(testenv.Program(t, name), args...), logFile: filepath.Join(dir, "log")}
	log, err := os.Create(p.logFile)
	require.NoError(t, err)
	defer log.Close()
	p.command.Dir, p.command.Env, p.command.Stdout, p.command.Stderr = dir, append(os.Environ(), environ...), log, log
	require.NoError(t, p.command.Start())
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			t.Logf("the log of %s:\n%s", name, p.Log())
		}
	})
	return p
}

// Kill ends the program as kill -9 does, and waits for it.
func (p *Program) Kill() {
	_ = p.command.Process.Kill() // it may be dead already
	_ = p.command.Wait()
}

// Signal signals the program.
func (p *Program) Signal(signal syscall.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.command.Process.Signal(signal))
}

// Log returns all that the program has printed.
func (p *Program) Log() string {
	log, _ := os.ReadFile(p.logFile)
	return string(log)
}

// AwaitLog waits until the program has printed text.
func (p *Program) AwaitLog(text string) {
	p.t.Helper()
	Wait(p.t, p.command.Path+" says "+text, func() bool { return strings.Contains(p.Log(), text) })
}

// SparePort returns a loopback port that stays the test's while nothing listens on
// it. It is bound with SO_REUSEADDR and never listened on, which on Linux lets a
// server take it by number and keeps the kernel from handing it to anyone else.
func SparePort(t testing.TB) int {
	t.Helper()
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	syscall.CloseOnExec(fd)
	syscall.ForkLock.RUnlock()
	require.NoError(t, err)
	t.Cleanup(func() { _ = syscall.Close(fd) })
	require.NoError(t, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	require.NoError(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	addr, err := syscall.Getsockname(fd)
	require.NoError(t, err)
	return addr.(*syscall.SockaddrInet4).Port
}

// Loopback returns 127.0.0.1 with the port.
func Loopback(port int) string { return net.JoinHostPort("127.0.0.1", fmt.Sprint(port)) }
