//go:build slow

package shipping

import (
	"bytes"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestMain(m *testing.M) { harness.Main(m) }

// shell runs commands in the module's directory, each behind the same first words.
type shell struct {
	t       *testing.T
	prefix  []string
	environ []string
	input   string
}

func (s shell) with(words ...string) shell {
	s.prefix = slices.Concat(s.prefix, words)
	return s
}

func (s shell) try(args ...string) harness.Result {
	s.t.Helper()
	line := slices.Concat(s.prefix, args)
	var stdout, stderr bytes.Buffer
	command := exec.Command(line[0], line[1:]...)
	command.Dir, command.Env = harness.Root(), append(harness.Env{}.Environ(), s.environ...)
	command.Stdin, command.Stdout, command.Stderr = strings.NewReader(s.input), &stdout, &stderr
	err := command.Run()
	require.NotNil(s.t, command.ProcessState, "%s: %v", command, err)
	return harness.Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: command.ProcessState.ExitCode()}
}

// run returns the standard output of a command that must succeed.
func (s shell) run(args ...string) string {
	s.t.Helper()
	result := s.try(args...)
	require.Zero(s.t, result.Code, "%s\n%s%s", slices.Concat(s.prefix, args), result.Stdout, result.Stderr)
	return result.Stdout
}

func program(t *testing.T, name string, args ...string) shell {
	t.Helper()
	return shell{t: t}.with(testenv.Program(t, name)).with(args...)
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		testenv.Missing(t, "this test needs root")
	}
}

// openLab returns a lab whose certificates any user can read.
func openLab(t *testing.T) *harness.Lab {
	t.Helper()
	lab := harness.NewLab(t)
	for _, path := range []string{lab.Dir, lab.CAFile, lab.CertFile} {
		require.NoError(t, os.Chmod(path, 0o755))
	}
	return lab
}
