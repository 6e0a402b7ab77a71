package pools_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestARegisterTokenReachesOnlyOpenPoolsAndMovesNoFleet(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(5)
	listed, held, one, two, spare := fleets[0].URL(), fleets[1].URL(), fleets[2].URL(), fleets[3].URL(), fleets[4].URL()
	in := serve(lab, "pool open route=/ws/open register=true\npool closed route=/ws/closed\nlisted="+listed,
		harness.Env{"ADMIN_TOKEN": "the-admin-token", "ADMIN_REGISTER_TOKEN": "the-register-token"})
	body := func(url, pool string) string {
		return fmt.Sprintf(`{"url": %q, "pool": %q, "ttl_seconds": 600}`, url, pool)
	}
	require.Equal(t, http.StatusCreated, in.API("PUT", "/api/v1/fleets/held", body(held, "closed")).Status)

	for _, step := range []struct {
		method, name, body string
		want               int
	}{
		{"PUT", "one", body(one, ""), 201},
		{"PUT", "two", body(two, "OPEN"), 201},
		{"PUT", "two", body(two, ""), 200},
		{"PUT", "new", body(spare, "closed"), 403},
		{"PUT", "new", body(spare, "Closed"), 403},
		{"PUT", "new", body(spare, "nowhere"), 400},
		{"PUT", "one", body(one, "open"), 403},
		{"PUT", "two", body(two, "default"), 403},
		{"PUT", "alias", body(two, "default"), 403},
		{"PUT", "alias", body(listed, "open"), 403},
		{"PUT", "alias", body(listed, ""), 403},
		{"PUT", "listed", body(listed, "open"), 403},
		{"PUT", "held", body(held, ""), 403},
		{"PUT", "held", body(held, "open"), 403},
		{"DELETE", "held", "", 403},
	} {
		request, err := http.NewRequest(step.method, "http://"+in.Admin+"/api/v1/fleets/"+step.name, strings.NewReader(step.body))
		require.NoError(t, err)
		request.Header.Set("Authorization", "Bearer the-register-token")
		response, err := in.Do(request)
		require.NoError(t, err)
		assert.Equal(t, step.want, response.Status, "%v: %s", step, response.Body)
	}
	assert.Len(t, in.Views(), 4)
	assert.Equal(t, []string{"default", "open", "closed", "closed"}, []string{in.poolOf("one"), in.poolOf("two"), in.poolOf("held"), in.poolOf("listed")})

	assert.Equal(t, http.StatusOK, in.API("PUT", "/api/v1/fleets/one", body(one, "closed")).Status)
	assert.Equal(t, "closed", in.poolOf("one"))
	assert.Contains(t, in.API("PUT", "/api/v1/fleets/listed", body(listed, "open")).Body, "change its pool there")
}

func TestAHostRegistersInItsPoolAndGetsNoCallsWhileThatIsGone(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	const line = "pool support route=/ws/support register=true"
	in := serve(lab, line, harness.Env{"ADMIN_TOKEN": "the-admin-token", "ADMIN_REGISTER_TOKEN": "the-register-token"})
	worker, err := fleetsim.StartWorker(fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(worker.Close)
	name := harness.SpareAddress(t)
	lab.Start(harness.Launch{Args: []string{"host"}, Env: harness.Env{
		"WORKERS": worker.URL(), "HTTPS_ADDR": name, "PUBLIC_URL": "https://" + name,
		"REGISTER_WITH": "http://" + in.Admin, "REGISTER_TOKEN": "the-register-token", "REGISTER_POOL": "Support",
	}})
	in.AwaitFleet(name, "is up", func(f harness.FleetView) bool { return f.Health == "up" })
	assert.Equal(t, "support", in.poolOf(name))

	in.reload("")
	_, err = in.dial("/ws/support")
	assert.Equal(t, http.StatusServiceUnavailable, harness.Status(err))
	assert.Equal(t, http.StatusServiceUnavailable, in.API("GET", "/readyz", "").Status)
	assert.Regexp(t, `up +ready .* gets no calls, as the fleets file no longer has its pool support`, in.Run("status").Stdout)

	in.reload(line)
	harness.HangUpWhole(t, in.calls(1, "/ws/support")...)
}

func TestOutboundCallsUseAPoolAndItsOverflows(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	sized := func(workers int) *fleetsim.Server { return lab.Fleet(fleetsim.Options{Workers: workers}) }
	general, spare := sized(8), sized(2)
	in := serve(lab, fmt.Sprintf("general=%s\npool a overflow=b canary=next:100\nmain=%s\npool b\nspare=%s\npool next\nnew=%s",
		general.URL(), sized(1).URL(), spare.URL(), sized(4).URL()), nil)
	capacity := func(query string) int {
		return decode[struct {
			Total int `json:"total_capacity"`
		}](t, in.API("GET", "/api/v1/fleet/status"+query, "")).Total
	}
	assert.Equal(t, []int{15, 8, 3}, []int{capacity(""), capacity("?pool=default"), capacity("?pool=a")})

	const inA = `{"pool": "a", "ttl_seconds": 600}`
	pick := func(body string) string {
		return decode[struct{ Fleet string }](t, in.API("POST", "/api/v1/fleet/pick", body)).Fleet
	}
	assert.Equal(t, []string{"general", "main"}, []string{pick(""), pick(inA)})
	assert.Equal(t, 1, in.pools()["a"].Demand)
	decode[struct{}](t, in.API("POST", "/api/v1/fleet/dialout?pool=a", "{}"))
	decode[struct{}](t, in.API("POST", "/api/v1/fleet/dialout", "{}"))
	assert.Equal(t, []int{1, 1}, []int{spare.Counters().Occupied, general.Counters().Occupied})
	in.AwaitFleet("spare", "has reported the call", func(f harness.FleetView) bool { return f.Reserved == 0 && f.Free == 1 })
	assert.Equal(t, "spare", pick(inA))
	assert.Equal(t, http.StatusServiceUnavailable, in.API("POST", "/api/v1/fleet/pick", inA).Status)

	for _, request := range [][3]string{{"POST", "pick", `{"pool": "c"}`}, {"POST", "dialout?pool=c", "{}"}, {"GET", "status?pool=c"}} {
		response := in.API(request[0], "/api/v1/fleet/"+request[1], request[2])
		assert.Equal(t, http.StatusBadRequest, response.Status)
		assert.Contains(t, response.Body, "there is no pool")
	}
}
