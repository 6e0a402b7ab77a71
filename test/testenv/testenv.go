// Package testenv finds what tests need beyond Go. A test that lacks something
// is skipped, so that the suite passes on any machine; with
// CALLGATE_TEST_REQUIRE set it fails, so that CI cannot pass by skipping.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const requireVar = "CALLGATE_TEST_REQUIRE"

// Program returns the path of the named program, or ends the test as Missing does.
func Program(t testing.TB, name string) string {
	t.Helper()
	// Debian keeps daemons off an ordinary user's PATH.
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name+" is not on PATH or in /usr/sbin")
	return ""
}

// Missing ends a test that cannot run here, saying why.
func Missing(t testing.TB, why string) {
	t.Helper()
	if os.Getenv(requireVar) != "" {
		t.Fatalf("%s, and %s forbids skipping", why, requireVar)
	}
	t.Skip(why)
}
