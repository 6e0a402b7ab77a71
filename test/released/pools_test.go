package released_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/test/harness"
)

func TestAReleasesAddedFleetsAreInTheDefaultPool(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		fleets, _ := lab.Fleets(2)
		redis := startRedis(t)
		old := serve(lab, r.binary(t), harness.Env{"REDIS_URL": redis})
		must(old, "PUT", "/api/v1/fleets/added", fmt.Sprintf(`{"url": %q, "maxconn": 5}`, fleets[0].URL()))
		must(old, "POST", "/api/v1/fleets/added/drain", "")

		file := lab.Write("fleets", "pool support route=/ws/support\n"+fleets[1].URL())
		check := func(p *harness.Process) {
			awaitFleet(p, fleets[0], "has its cap and drain", func(v harness.FleetView) bool { return v.Cap == 5 && v.State == "drain" })
			assert.Contains(t, must(p, "GET", "/api/v1/fleets/added", ""), `"pool":"default"`)
		}
		check(serve(lab, harness.Binary(t), harness.Env{"FLEETS_FILE": file, "REDIS_URL": redis}))
		old.Kill()
		check(serve(lab, harness.Binary(t), harness.Env{"FLEETS_FILE": file, "STATE_DIR": old.Env["STATE_DIR"]}))
	})
}
