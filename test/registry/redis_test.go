package registry_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

// program is an outside program that lasts no longer than the test.
type program struct {
	t       testing.TB
	command *exec.Cmd
	logFile string
}

func startProgram(t testing.TB, environ []string, name string, args ...string) *program {
	t.Helper()
	dir := t.TempDir()
	p := &program{t: t, command: exec.Command(testenv.Program(t, name), args...), logFile: filepath.Join(dir, "log")}
	log, err := os.Create(p.logFile)
	require.NoError(t, err)
	defer log.Close()
	p.command.Dir, p.command.Env, p.command.Stdout, p.command.Stderr = dir, append(os.Environ(), environ...), log, log
	require.NoError(t, p.command.Start())
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("the log of %s:\n%s", name, p.log())
		}
	})
	return p
}

func (p *program) kill() {
	_ = p.command.Process.Kill() // it may be dead already
	_ = p.command.Wait()
}

func (p *program) signal(signal syscall.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.command.Process.Signal(signal))
}

func (p *program) log() string {
	log, _ := os.ReadFile(p.logFile)
	return string(log)
}

func (p *program) awaitLog(text string) {
	p.t.Helper()
	harness.Wait(p.t, p.command.Path+" says "+text, func() bool { return strings.Contains(p.log(), text) })
}

// sparePort returns a loopback port that stays the test's while nothing listens on
// it. It is bound with SO_REUSEADDR and never listened on, which on Linux lets a
// server take it by number and keeps the kernel from handing it to anyone else.
func sparePort(t testing.TB) int {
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

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", fmt.Sprint(port)) }

// redisServer keeps nothing on disk, so that it always restarts empty.
type redisServer struct {
	*program
	port     int
	args     []string
	password string // for the test's own client
}

func startRedis(t testing.TB, args ...string) *redisServer {
	t.Helper()
	r := &redisServer{program: &program{t: t}, port: sparePort(t), args: args}
	r.start()
	return r
}

func (r *redisServer) start() {
	r.t.Helper()
	args := []string{"--bind", "127.0.0.1", "--port", fmt.Sprint(r.port), "--save", "", "--repl-diskless-sync-delay", "0"}
	r.program = startProgram(r.t, nil, "redis-server", append(args, r.args...)...)
	r.awaitLog("Ready to accept connections")
}

func (r *redisServer) url() string { return "redis://" + loopback(r.port) }

func (r *redisServer) client() *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: loopback(r.port), Password: r.password, ReadTimeout: harness.Patience})
	r.t.Cleanup(func() { _ = client.Close() })
	return client
}

// startSentinel starts a master, a replica and a Sentinel that is ready to swap them.
// The URL's first Sentinel is dead.
func startSentinel(t testing.TB) (master, replica, sentinel *redisServer, url string) {
	t.Helper()
	master = startRedis(t, "--requirepass", "for-data")
	replica = startRedis(t, "--requirepass", "for-data", "--masterauth", "for-data", "--replicaof", "127.0.0.1", fmt.Sprint(master.port))
	master.password, replica.password = "for-data", "for-data"
	replica.awaitLog("Finished with success")

	port, config := sparePort(t), filepath.Join(t.TempDir(), "sentinel.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, `bind 127.0.0.1
port %d
sentinel monitor calls 127.0.0.1 %d 1
requirepass for-sentinel
sentinel auth-pass calls for-data
sentinel down-after-milliseconds calls 2000
sentinel failover-timeout calls 3000
`, port, master.port), 0o600))
	sentinel = &redisServer{program: startProgram(t, nil, "redis-sentinel", config), port: port, password: "for-sentinel"}
	sentinel.awaitLog("+slave")
	url = fmt.Sprintf("redis://:for-sentinel@%s?master_name=calls&password=for-data&addr=%s", loopback(sparePort(t)), loopback(port))
	return master, replica, sentinel, url
}
