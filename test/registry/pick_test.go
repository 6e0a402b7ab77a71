package registry_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestStatusSumsTheFleetsThatCount(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	const workers = `[{"id":"1","calls":1,"pid":12345678901234567890}]`
	sound := `{"status":"ok","fleet_max":16,"fleet_available":13,"fleet_calls":3,"workers":` + workers + `}`
	var urls, want []string
	add := func(status int, body, entry string) {
		url := lab.Server(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		})).URL
		urls, want = append(urls, url), append(want, fmt.Sprintf(`{"url":%q,%s}`, url, entry))
	}
	const unreachable = `"status":"unreachable","total_capacity":0,"total_available":0,"worker_calls":0,"workers":[]`
	add(200, sound, unreachable) // in maint
	add(200, sound, `"status":"ok","total_capacity":16,"total_available":13,"worker_calls":3,"workers":`+workers)
	add(200, `{"status":"ok","fleet_max":16,"fleet_available":0,"fleet_calls":16,"workers":[]}`,
		`"status":"ok","total_capacity":16,"total_available":0,"worker_calls":16,"workers":[]`)
	add(200, `{"status":"ok","fleet_max":24,"fleet_available":24,"fleet_calls":0,"workers":[]}`,
		`"status":"ok","total_capacity":24,"total_available":24,"worker_calls":0,"workers":[]`)
	add(500, sound, unreachable)
	for _, flaw := range [][2]string{
		{`"ok"`, `"degraded"`}, {`"status"`, `"state"`}, {`:3,`, `:-3,`}, {`:16,`, `:16.5,`}, {`:16,`, `:12,`}, {workers, `{}`},
	} {
		add(200, strings.Replace(sound, flaw[0], flaw[1], 1), unreachable)
	}
	p := lab.Serve(harness.Env{"FLEETS": strings.Join(urls, ",")})
	harness.Wait(t, "every fleet has been probed", func() bool {
		return strings.Count(p.API("GET", "/api/v1/fleets", "").Body, "probed_at") == len(urls)
	})
	require.Equal(t, 200, p.API("POST", "/api/v1/fleets/fleet1/maint", "").Status)

	assert.Equal(t, `{"total_capacity":56,"active_calls":19,"available":37,"workers":[`+strings.Join(want, ",")+"]}\n",
		p.API("GET", "/api/v1/fleet/status", "").Body)
	assert.Equal(t, map[int]int{200: 37, 503: 13}, group{p}.post(50, pickPath, longPick), "picks go by the same fleets")
}

func TestPicksAtOnceGetExactlyTheFreeSlots(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := fleetsWithFree(lab, 4, 0, 3)
	p := serve(lab, harness.Env{"FLEETS": fleets})

	assert.Equal(t, map[int]int{200: 7, 503: 193}, group{p}.post(200, pickPath, longPick))
	assert.JSONEq(t, `{"error":"No healthy fleet server available"}`, p.API("POST", pickPath, "").Body)
	assert.Equal(t, 4.0, p.Metric(`callgate_fleet_reservations{fleet="fleet1"}`))
}

func TestPickTakesTheFreestReadyFleetWhateverItsCap(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := fleetsWithFree(lab, 2, 9, 16)
	p := serve(lab, harness.Env{"FLEETS": list, "MAXCONN": "1"})
	require.Equal(t, 200, p.API("POST", "/api/v1/fleets/fleet3/drain", "").Status)

	for range 7 {
		before := time.Now()
		c := pick(p, "")
		assert.Equal(t, "fleet2", c.Fleet)
		assert.Equal(t, fleets[1].URL(), c.URL)
		assert.WithinRange(t, c.ExpiresAt, before.Add(10*time.Second-time.Millisecond), time.Now().Add(10*time.Second))
	}
}

func TestReservationLapses(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := fleetsWithFree(lab, 1)
	p := serve(lab, harness.Env{"FLEETS": fleets})

	c := pick(p, `{"ttl_seconds": 0.5}`)
	p.AwaitFleet("fleet1", "is free again", func(v harness.FleetView) bool { return v.Free == 1 })
	assert.False(t, time.Now().Before(c.ExpiresAt))
	assert.Equal(t, 404, p.API("DELETE", reservationsPath+c.Reservation, "").Status)
	pick(p, "")
}

func TestEndedReservationCountsUntilALaterProbe(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	var probes sync.Mutex
	fleet := lab.Fleet(fleetsim.Options{Workers: 1, Observe: func(*http.Request, []byte) {
		probes.Lock()
		defer probes.Unlock()
	}})
	p := serve(lab, harness.Env{"FLEETS": fleet.URL()})
	c := pick(p, longPick)

	probes.Lock()
	assert.Equal(t, 204, p.API("DELETE", reservationsPath+c.Reservation, "").Status)
	assert.Equal(t, 204, p.API("DELETE", reservationsPath+c.Reservation, "").Status, "ending it again")
	assert.Equal(t, 503, p.API("POST", pickPath, "").Status)
	probes.Unlock()
	harness.Wait(t, "the worker can be picked", func() bool { return p.API("POST", pickPath, "").Status == 200 })
}

func TestCallsAndPicksSeeEachOtherWithoutAProbe(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := fleetsWithFree(lab, 2, 1)
	p := serve(lab, harness.Env{"FLEETS": list, "CHECK_INTERVAL": "1h"})
	require.Equal(t, "fleet1", pick(p, longPick).Fleet)

	p.Calls(2)
	assert.Equal(t, 1, fleets[0].Counters().Calls, "the reserved worker is left alone")
	assert.Equal(t, 503, p.API("POST", pickPath, "").Status)
	p.Call()
	assert.Equal(t, 2, fleets[0].Counters().Calls, "until there is no other")
}

func TestBadRequestsAreRefusedAndReserveNothing(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	p := serve(lab, harness.Env{"FLEETS": fleets, "ADMIN_TOKEN": "the-admin-token-of-this-test"})

	for _, c := range []struct {
		method, path, body string
		status             int
		says               string
	}{
		{"POST", pickPath, `{"ttl_seconds": 0}`, 400, "more than 0"},
		{"POST", pickPath, `{"ttl_seconds": 1e30}`, 400, "at most 3600"},
		{"POST", pickPath, `{"ttl_seconds": "5"}`, 400, "JSON object like"},
		{"POST", pickPath, `{"ttl": 5}`, 400, "no other field"},
		{"POST", pickPath, `{} {}`, 400, "JSON object like"},
		{"POST", pickPath, strings.Repeat(" ", 64<<10+1), 413, "64 KiB"},
		{"GET", pickPath, "", 405, "POST"},
		{"POST", dialOutPath, "", 400, "one JSON object"},
		{"POST", dialOutPath, `[{}]`, 400, "one JSON object"},
		{"POST", dialOutPath, `{"to": "+91`, 400, "one JSON object"},
		{"POST", dialOutPath, "{}" + strings.Repeat(" ", 1<<20-1), 413, "1024 KiB"},
		{"DELETE", reservationsPath + "unknown", "", 404, "no such reservation"},
		{"GET", "/api/v1/fleet/other", "", 404, "no such route"},
	} {
		response := p.API(c.method, c.path, c.body)
		var problem struct{ Error string }
		assert.NoError(t, json.Unmarshal([]byte(response.Body), &problem))
		assert.Equal(t, c.status, response.Status, "%s %.40s", c.path, c.body)
		assert.Contains(t, problem.Error, c.says)
	}

	request, err := http.NewRequest("POST", "http://"+p.Admin+pickPath, nil)
	require.NoError(t, err)
	response, err := lab.Do(request)
	require.NoError(t, err)
	assert.Equal(t, 401, response.Status)
	assert.Zero(t, p.Views()[0].Reserved)
}
