// Package operations_test drives the admin API, the metrics and the operator's
// commands of the built binary.
package operations_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const healthy = `{"status":"ok","fleet_calls":3,"fleet_max":16,"fleet_available":13,"workers":[]}`

// serve starts an ingress with n fleets that have reported.
func serve(t *testing.T, n int, env harness.Env) *harness.Process {
	t.Helper()
	lab := harness.NewLab(t)
	if env == nil {
		env = harness.Env{}
	}
	_, env["FLEETS"] = lab.Fleets(n)
	p := lab.Serve(env)
	p.AwaitReports()
	return p
}

// reporting starts a fleet that answers every probe with body, and returns its URL.
func reporting(lab *harness.Lab, body string) string {
	return lab.Server(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) })).URL
}

// mute returns the address of a server that hangs up on everyone.
func mute(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func registration(url string) string { return fmt.Sprintf(`{"url": %q}`, url) }

func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	require.NoError(t, json.Unmarshal([]byte(text), &value), text)
	return value
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(data)
}

func names(p *harness.Process) []string {
	var all []string
	for _, view := range p.Views() {
		all = append(all, view.Name)
	}
	return all
}

// succeeds returns what a command printed.
func succeeds(t *testing.T, result harness.Result) string {
	t.Helper()
	require.Zero(t, result.Code, result.Stdout+result.Stderr)
	return result.Stdout
}

// fails returns a command's complaint.
func fails(t *testing.T, result harness.Result) string {
	t.Helper()
	require.Equal(t, 1, result.Code, result.Stdout+result.Stderr)
	return result.Stderr
}

// background is a command that a test watches as it runs.
type background struct {
	t       *testing.T
	command *exec.Cmd
	output  string // a file
}

func begin(t *testing.T, env harness.Env, program string, args ...string) *background {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	require.NoError(t, err)
	defer output.Close()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Env, command.Stdout, command.Stderr = env.Environ(), output, output
	require.NoError(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() }) // the context has killed it by now
	return &background{t, command, output.Name()}
}

func (b *background) printed() string { return read(b.t, b.output) }

func (b *background) await(text string) {
	b.t.Helper()
	harness.Wait(b.t, "the command prints "+text, func() bool { return strings.Contains(b.printed(), text) })
}

func (b *background) exitCode() int {
	b.t.Helper()
	harness.Wait(b.t, "the command ends", func() bool { return !harness.Alive(b.command.Process.Pid) })
	_ = b.command.Wait() // ProcessState has the result
	return b.command.ProcessState.ExitCode()
}

// tool requires that a program succeeds on the given input.
func tool(t *testing.T, input, program string, args ...string) {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Stdin = bytes.NewBufferString(input)
	output, err := command.CombinedOutput()
	require.NoError(t, err, string(output))
}
