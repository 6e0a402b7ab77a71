package operations_test

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestCommandsAndHostsFollowTheAdminListenerOntoTLS(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	p := lab.Serve(harness.Env{
		"FLEETS": lab.Fleet(fleetsim.Options{}).URL(), "ADMIN_TLS": "true", "REGISTER_FROM": "127.0.0.0/8",
		"ADMIN_TOKEN": "current,previous", "ADMIN_READ_TOKEN": "reader", "ADMIN_REGISTER_TOKEN": "registrant",
	})
	with := func(changes harness.Env, args ...string) harness.Result {
		env := maps.Clone(p.Env)
		maps.Copy(env, changes)
		return harness.Run(t, env, args...)
	}
	succeeds(t, p.Run("healthcheck"))
	succeeds(t, with(harness.Env{"ADMIN_TOKEN": "next,previous"}, "drain", "fleet1"))
	succeeds(t, with(harness.Env{"ADMIN_TOKEN": ""}, "status"))
	assert.Contains(t, fails(t, with(harness.Env{"ADMIN_TOKEN": ""}, "ready", "fleet1")), "CALLGATE_ADMIN_READ_TOKEN, which opens only GET")
	assert.Contains(t, fails(t, with(harness.Env{"ADMIN_TLS": ""}, "status")), "CALLGATE_ADMIN_TLS=true")
	assert.Contains(t, fails(t, with(harness.Env{"TLS_CERT": harness.NewLab(t).CertFile}, "status")), "its certificate is not trusted")

	p.Upgrade()
	worker, err := fleetsim.StartWorker(fleetsim.Options{ID: 1, Socket: filepath.Join(lab.Dir, "worker-1.sock")})
	require.NoError(t, err)
	t.Cleanup(worker.Close)
	host := lab.Start(harness.Launch{Args: []string{"host"}, Environ: []string{"SSL_CERT_FILE=" + lab.CAFile}, Env: harness.Env{
		"WORKERS": filepath.Join(lab.Dir, "worker-1.sock"), "PUBLIC_URL": "https://127.0.0.2:1",
		"REGISTER_WITH": "https://" + p.Admin, "REGISTER_TOKEN": "registrant",
	}})
	host.AwaitLog(`"registered"`)
	harness.Wait(t, "the host is listed", func() bool { return strings.Contains(p.Run("status").Stdout, "127.0.0.2:1") })
}
