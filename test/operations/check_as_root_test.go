package operations_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestCheckAsRootNamesTheFilesThatTheServiceCannotRead(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		testenv.Missing(t, "only root can ask as another user")
	}
	const service = 54321
	lab := harness.NewLab(t)
	env := lab.Defaults()
	env["FLEET_CA"] = ""
	env["FLEETS_FILE"] = lab.Write("fleets", "server east "+lab.Fleet(fleetsim.Options{}).Addr()+" ssl ca-file "+lab.CAFile)
	envFile := lab.Write("callgate.env", "")
	files := []string{envFile, env["FLEETS_FILE"], lab.CAFile, lab.CertFile}
	require.NoError(t, os.Chown(env["STATE_DIR"], service, service))
	check := func() string { return succeeds(t, harness.Run(t, env, "check", "--env-file", envFile)) }

	for _, file := range files {
		require.NoError(t, os.Chown(file, 0, service))
		require.NoError(t, os.Chmod(file, 0o640))
	}
	behindAClosedDirectory := check()
	for _, file := range files {
		assert.Contains(t, behindAClosedDirectory, "cannot read "+file)
	}

	require.NoError(t, os.Chmod(lab.Dir, 0o755))
	assert.NotContains(t, check(), "cannot read")

	require.NoError(t, os.Chmod(lab.CertFile, 0o600))
	assert.Contains(t, check(), "Warning: CALLGATE_TLS_CERT: the service's user, 54321, cannot read "+filepath.Join(lab.Dir, "cert.pem"))
}
