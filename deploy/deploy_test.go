package deploy

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/testenv"
)

// adapt copies a file, with the names of things that this machine may lack
// replaced, and returns the copy's path.
func adapt(t *testing.T, path string, oldNew ...string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	adapted := filepath.Join(t.TempDir(), filepath.Base(path))
	require.NoError(t, os.WriteFile(adapted, []byte(strings.NewReplacer(oldNew...).Replace(string(text))), 0o644))
	return adapted
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

func TestSystemdFindsTheUnitsValidAndHardened(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"callgate.service", "callgate-host.service"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			analyze := testenv.Program(t, "systemd-analyze")
			unit := adapt(t, filepath.Join("systemd", name), "/usr/bin/callgate", testenv.Program(t, "true"))

			// A misspelt directive is only a warning, which names the unit.
			assert.NotContains(t, run(t, analyze, "verify", unit), name)
			// Fails above an exposure of 2.5 out of 10.
			run(t, analyze, "security", "--offline=true", "--threshold=25", unit)
		})
	}
}

// ethernetInterface names an interface that keepalived accepts. Its check of a
// configuration wants one to exist, and neither changes it nor sends on it.
func ethernetInterface(t *testing.T) string {
	t.Helper()
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, candidate := range interfaces {
		if candidate.Flags&net.FlagBroadcast != 0 {
			return candidate.Name
		}
	}
	testenv.Missing(t, "this machine has no Ethernet interface")
	return ""
}

func TestKeepalivedAcceptsTheExampleOnBothIngresses(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		testenv.Missing(t, "keepalived checks its scripts only as root")
	}
	for _, host := range []string{"ingress-a", "ingress-b"} {
		t.Run(host, func(t *testing.T) {
			t.Parallel()
			keepalived := testenv.Program(t, "keepalived")
			config := adapt(t, "keepalived/keepalived.conf",
				"eth0", ethernetInterface(t), "/usr/bin/curl", testenv.Program(t, "true"))

			assert.Empty(t, run(t, keepalived, "--config-test", "--config-id", host, "--use-file", config))
		})
	}
}
