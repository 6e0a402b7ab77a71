package harness

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Launch says how to start a process.
type Launch struct {
	// Env is laid over the defaults: spare loopback ports, a new state directory, the
	// lab's certificate and CA, and a probe every 200 ms.
	Env Env
	// Args are "serve" unless given.
	Args []string
	// Binary replaces the built one, as with a copy that the test will overwrite.
	Binary string
	// Wrapper is a command that execs the binary, such as prlimit or ip netns exec.
	Wrapper []string
	// Environ is added to the environment as it stands.
	Environ []string
}

// Process is a running callgate, with any that replace it in upgrades.
type Process struct {
	*Lab
	// Env is the settings in force, with the ports filled in: give it to Lab.Start
	// for a restart, or to Run.
	Env                Env
	HTTPS, HTTP, Admin string // host:port
	// Exited is closed when the first process has ended.
	Exited chan struct{}

	command *exec.Cmd
	logFile string
}

// Serve starts an ingress, and returns once it listens.
func (l *Lab) Serve(env Env) *Process {
	l.T.Helper()
	return l.Start(Launch{Env: env})
}

// Defaults returns the settings that Start lays a launch's over.
func (l *Lab) Defaults() Env {
	return Env{
		"HTTPS_ADDR": SpareAddress(l.T), "HTTP_ADDR": SpareAddress(l.T), "ADMIN_ADDR": SpareAddress(l.T),
		"STATE_DIR": ShortDir(l.T), "TLS_CERT": l.CertFile, "FLEET_CA": l.CAFile, "CHECK_INTERVAL": "200ms",
	}
}

// Start starts a process, and returns once it listens.
func (l *Lab) Start(launch Launch) *Process {
	t := l.T
	t.Helper()
	p := &Process{Lab: l, Env: l.Defaults(), Exited: make(chan struct{}), logFile: filepath.Join(ShortDir(t), "log")}
	maps.Copy(p.Env, launch.Env)
	maps.DeleteFunc(p.Env, func(_, value string) bool { return value == "" })
	if launch.Args == nil {
		launch.Args = []string{"serve"}
	}
	log, err := os.OpenFile(p.logFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	require.NoError(t, err)
	defer log.Close()

	if launch.Binary == "" {
		launch.Binary = Binary(t)
	}
	line := slices.Concat(launch.Wrapper, []string{launch.Binary}, launch.Args)
	p.command = exec.Command(line[0], line[1:]...)
	p.command.Env = append(p.Env.Environ(), launch.Environ...)
	p.command.Stdout, p.command.Stderr = log, log
	p.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // which successors join
	require.NoError(t, p.command.Start())
	go func() {
		defer close(p.Exited)
		_ = p.command.Wait() // ExitCode has the result
	}()
	t.Cleanup(p.cleanUp)

	Wait(t, "the process listens", func() bool { return !Alive(p.command.Process.Pid) || len(p.Logged("listening")) > 0 })
	listening := p.Logged("listening")
	require.NotEmpty(t, listening, "the process did not start")
	p.HTTPS, p.HTTP, p.Admin = listening[0]["https"], listening[0]["http"], listening[0]["admin"]
	p.Env["HTTPS_ADDR"], p.Env["HTTP_ADDR"], p.Env["ADMIN_ADDR"] = p.HTTPS, cmp.Or(p.HTTP, "off"), p.Admin
	return p
}

func (p *Process) cleanUp() {
	p.Kill()
	log := p.Log()
	assert.NotContains(p.T, log, "DATA RACE")
	assert.NotContains(p.T, log, "panic")
	if p.T.Failed() {
		p.T.Logf("the end of the log:\n%s", log[max(len(log)-6000, 0):])
	}
}

// Kill ends the process and its successors as kill -9 does, and waits for the first.
func (p *Process) Kill() {
	if slices.ContainsFunc(p.PIDs(), p.isOurs) {
		_ = syscall.Kill(-p.command.Process.Pid, syscall.SIGKILL)
	}
	<-p.Exited
}

func (p *Process) isOurs(pid int) bool {
	group, err := syscall.Getpgid(pid)
	return err == nil && group == p.command.Process.Pid
}

// ExitCode waits for the first process to end.
func (p *Process) ExitCode() int {
	p.T.Helper()
	Wait(p.T, "the process exits", func() bool { return !Alive(p.command.Process.Pid) })
	<-p.Exited
	return p.command.ProcessState.ExitCode()
}

// PIDs returns the id of each process that has listened, oldest first.
func (p *Process) PIDs() []int {
	pids := []int{p.command.Process.Pid}
	for _, line := range p.Logged("listening") {
		if pid, err := strconv.Atoi(line["pid"]); err == nil && pid != pids[0] {
			pids = append(pids, pid)
		}
	}
	return pids
}

// PID returns the newest process's id.
func (p *Process) PID() int {
	pids := p.PIDs()
	return pids[len(pids)-1]
}

// Signal signals the newest process.
func (p *Process) Signal(signal syscall.Signal) {
	p.T.Helper()
	require.NoError(p.T, syscall.Kill(p.PID(), signal))
}

// Upgrade requires that `callgate upgrade` succeeds.
func (p *Process) Upgrade() {
	p.T.Helper()
	before := len(p.PIDs())
	result := p.Run("upgrade")
	require.Zero(p.T, result.Code, result.Stderr)
	Wait(p.T, "the new process has logged", func() bool { return len(p.PIDs()) > before })
}

// Run runs a command with the process's settings.
func (p *Process) Run(args ...string) Result {
	p.T.Helper()
	return Run(p.T, p.Env, args...)
}

// Alive reports whether a process exists and is no zombie.
func Alive(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return syscall.Kill(pid, 0) == nil && !bytes.Contains(stat, []byte(") Z "))
}

// Log returns all that has been printed. The log is written a moment after the fact.
func (p *Process) Log() string {
	log, err := os.ReadFile(p.logFile)
	assert.NoError(p.T, err)
	return string(log)
}

// Line is a line of the log, with each value as text.
type Line map[string]string

// Logged returns the lines whose message starts with prefix.
func (p *Process) Logged(prefix string) []Line {
	var lines []Line
	for text := range strings.Lines(p.Log()) {
		var fields map[string]json.RawMessage
		if !strings.Contains(text, `"msg":"`+prefix) || json.Unmarshal([]byte(text), &fields) != nil {
			continue
		}
		line := Line{}
		for key, raw := range fields {
			value := string(raw)
			_ = json.Unmarshal(raw, &value) // what is no string stays as it was written
			line[key] = value
		}
		lines = append(lines, line)
	}
	return lines
}

// AwaitLog waits until the log has text.
func (p *Process) AwaitLog(text string) {
	p.T.Helper()
	Wait(p.T, "the log says "+text, func() bool { return strings.Contains(p.Log(), text) })
}
