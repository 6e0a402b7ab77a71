package harness

import (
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
