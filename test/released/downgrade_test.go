package released_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestGoingBackToItIsRefusedIfItWouldIgnoreASetting(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		const harmless = "CALLGATE_DNS_HOLD=0s\nCALLGATE_RETRY_429=true\n" // a default, and one that all know
		file := lab.Write("callgate.env", harmless+"CALLGATE_WEBHOOKS=/hook\n")
		start := func(env harness.Env) *harness.Process {
			env["FLEETS"] = lab.Fleet(fleetsim.Options{}).URL()
			p := lab.Start(harness.Launch{Binary: lab.Install(harness.Binary(t)), Args: []string{"serve", "--env-file", file}, Env: env})
			lab.Install(r.binary(t))
			return p
		}
		guarded, open := start(harness.Env{"CARRIERS": "acme bearer=s3cret"}), start(harness.Env{})

		ignored := "would ignore CALLGATE_WEBHOOKS:"
		if r.commit == firstRelease.commit {
			ignored = "would ignore CALLGATE_CARRIERS, CALLGATE_WEBHOOKS:"
		}
		refused := guarded.Run("upgrade")
		assert.Equal(t, 1, refused.Code)
		assert.Contains(t, refused.Stderr, ignored)
		assert.NotContains(t, refused.Stderr+guarded.Log(), "s3cret")
		_, err := guarded.Dial(guarded.URL())
		assert.Equal(t, http.StatusForbidden, harness.Status(err))

		forced := guarded.Run("upgrade", "--force")
		require.Zero(t, forced.Code, forced.Stderr)
		assert.Zero(t, guarded.ExitCode())

		call := open.Call()
		assert.Equal(t, 1, open.Run("upgrade").Code)
		lab.Write("callgate.env", harmless)
		open.Upgrade()
		harness.HangUpWhole(t, call)
	})
}
