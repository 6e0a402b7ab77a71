//go:build linux

package faults

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

// binaryVariable is set in an isolated run, which need not build the binary again.
const binaryVariable = "FAULTS_ISOLATED_BINARY"

// isolated runs the test again in network and mount namespaces of its own, so that
// its firewall rules and mounts touch nothing else and end with it. It reports true
// in that run, and false once that run has passed.
func isolated(t *testing.T) bool {
	t.Helper()
	ip := testenv.Program(t, "ip")
	if os.Getenv(binaryVariable) != "" {
		run(t, ip, "link", "set", "lo", "up")
		return true
	}
	command := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=5m")
	command.Env = append(os.Environ(), binaryVariable+"="+harness.Binary(t))
	command.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	out, err := command.CombinedOutput()
	if errors.Is(err, os.ErrPermission) {
		testenv.Missing(t, "making namespaces needs root")
	}
	// The bar keeps tools from reading the inner run's results as this one's.
	t.Log("\n| " + strings.ReplaceAll(string(out), "\n", "\n| "))
	require.NoError(t, err)
	if strings.Contains(string(out), "--- SKIP") {
		testenv.Missing(t, "the isolated run was skipped")
	}
	return false
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
}
