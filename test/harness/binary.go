// Package harness runs the built binary for the black-box tests.
package harness

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Patience is how long a test waits for what should happen at once. It is long, so
// that a busy machine fails no test.
const Patience = 30 * time.Second

// The binary is built once for all of a package's tests.
var built struct {
	once sync.Once
	dir  string
	err  error
}

// Main is the body of a black-box package's TestMain.
func Main(m *testing.M) {
	// These tests mostly wait, so more can run at once than there are cores.
	_ = flag.Set("test.parallel", "10")
	flag.Parse()
	m.Run()
	if built.dir != "" {
		_ = os.RemoveAll(built.dir)
	}
}

// Binary returns the path of callgate, built with the race detector if the test was.
// CALLGATE_TEST_BINARY names one that is built already.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("CALLGATE_TEST_BINARY"); path != "" {
		return path
	}
	built.once.Do(func() {
		if built.dir, built.err = os.MkdirTemp("", "callgate-bin"); built.err == nil {
			built.err = build(filepath.Join(built.dir, "callgate"))
		}
	})
	require.NoError(t, built.err)
	return filepath.Join(built.dir, "callgate")
}

// Root returns the module's directory.
func Root() string { return root() }

// A test starts in its package's directory. The source's own path is of no use under -trimpath.
var root = sync.OnceValue(func() string {
	dir, _ := os.Getwd()
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
})

// Racing reports whether the race detector is on, which multiplies memory and CPU.
func Racing() bool {
	info, _ := debug.ReadBuildInfo()
	return info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func build(output string) error {
	// go test's cache knows only of the files that a test looks at.
	err := filepath.WalkDir(Root(), func(_ string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return nil
	})
	if err != nil {
		return err
	}
	command := exec.Command("go", "build", fmt.Sprint("-race=", Racing()), "-ldflags=-w", "-o", output, "./cmd/callgate")
	command.Dir = Root()
	if out, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("building callgate: %w\n%s", err, out)
	}
	return nil
}

// Env holds settings by their names without CALLGATE_. An empty value is unset.
type Env map[string]string

// Environ returns this process's environment with e as its only settings.
func (e Env) Environ() []string {
	environ := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "CALLGATE_") || strings.HasPrefix(v, "NOTIFY_SOCKET=") || strings.HasPrefix(v, "GOGC=")
	})
	for name, value := range e {
		environ = append(environ, "CALLGATE_"+name+"="+value)
	}
	// The race detector otherwise sleeps a second at each exit.
	return append(environ, "GORACE=atexit_sleep_ms=0")
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs a command to its end, for at most two minutes.
func Run(t testing.TB, env Env, args ...string) Result {
	t.Helper()
	binary := Binary(t) // whose build must not count against the limit
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	var stdout, stderr bytes.Buffer
	command := exec.CommandContext(ctx, binary, args...)
	command.Env, command.Stdout, command.Stderr = env.Environ(), &stdout, &stderr
	var exit *exec.ExitError
	if err := command.Run(); !errors.As(err, &exit) {
		assert.NoError(t, err)
	}
	assert.NotContains(t, stderr.String(), "DATA RACE")
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: command.ProcessState.ExitCode()}
}

// Wait polls until condition holds, on the test's goroutine, and fails after [Patience].
func Wait(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !condition(); time.Sleep(20 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "timed out waiting until %s", what)
	}
}

// ShortDir is t.TempDir with a path short enough for a Unix socket.
func ShortDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "cg")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
