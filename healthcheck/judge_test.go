package healthcheck

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const healthy = `{"status":"ok","fleet_calls":3,"fleet_max":16,"fleet_available":13,` +
	`"workers":[{"id":"1","calls":1,"max":1,"pid":12345},{"id":2,"status":"unreachable"},7]}`

func TestSpellingChangesNothing(t *testing.T) {
	for _, body := range []string{
		healthy,
		"\ufeff{ \"fleet_available\" : 13 ,\r\n \"status\" : \"ok\" }\n",
		`{"fleet_available":13.0}`,
		`{"fleet_available":1.3e1}`,
		`{"fleet_available":"13"}`,
		`{"prev_fleet_available":0,"last":{"fleet_available":0},"fleet_available":13,"FLEET_AVAILABLE":0}`,
	} {
		verdict := Rule{Cap: 16}.Judge(200, []byte(body))
		require.True(t, verdict.Pass, "%s: %s", body, verdict.Reason)
		assert.Equal(t, 13, verdict.Report.Available, body)
	}
}

func TestEveryFailureHasAReason(t *testing.T) {
	for _, test := range []struct {
		status       int
		body, reason string
	}{
		{200, `{"fleet_available":0}`, "full"},
		{429, ``, "full"},
		{503, healthy, "/health/fleet answered 503 Service Unavailable"},
		{200, `{"fleet_available":24}`, "fleet_available is 24, above 16: raise CALLGATE_MAXCONN or set it to auto"},
		{200, `{"status":"draining\u001b[2J","fleet_available":3}`, `status is "draining\x1b[2J", not "ok"`},
		{200, `{"prev_fleet_available":3}`, `the body has no top-level fleet_available: was it renamed to "prev_fleet_available"?`},
		{200, `{"fleet":{"fleet_available":3}}`, "the body has no top-level fleet_available"},
		{200, `{"fleet_available":1.5}`, `fleet_available is "1.5", not a whole number`},
		{200, `{"fleet_available":-1}`, "not a whole number"},
		{200, `{"fleet_available":"NaN"}`, "not a whole number"},
		{200, `{"fleet_available":null}`, "not a whole number"},
		{200, `<html>`, "the body is not JSON: it looks like an HTML page"},
		{200, `{"fleet_available":3`, "the body is not JSON"},
		{200, `[1]`, "the body is not a JSON object"},
	} {
		verdict := Rule{Cap: 4}.Judge(test.status, []byte(test.body))
		assert.False(t, verdict.Pass, test.body)
		assert.Contains(t, verdict.Reason, test.reason)
		assert.Equal(t, test.reason == "full", verdict.Full, test.body)
	}
}

func TestBoundFollowsAHigherCap(t *testing.T) {
	body := []byte(`{"fleet_available":24,"fleet_max":24}`)
	assert.False(t, Rule{Cap: 23}.Judge(200, body).Pass)
	assert.True(t, Rule{Cap: 24}.Judge(200, body).Pass)
	assert.True(t, Rule{Cap: -1}.Judge(200, body).Pass)
}

func TestReportIsCompleteOnlyWithEveryField(t *testing.T) {
	for body, complete := range map[string]bool{
		healthy: true,
		`{"status":"ok","fleet_calls":0,"fleet_max":24,"fleet_available":24,"workers":[]}`: true,
		`{"status":"ok","fleet_calls":16,"fleet_max":16,"fleet_available":0,"workers":[]}`: true,
		`{"fleet_calls":0,"fleet_max":4,"fleet_available":4,"workers":[]}`:                 false,
		`{"status":"ok","fleet_max":4,"fleet_available":4,"workers":[]}`:                   false,
		`{"status":"ok","fleet_calls":0,"fleet_max":3,"fleet_available":4,"workers":[]}`:   false,
		`{"status":"ok","fleet_calls":0,"fleet_max":4,"fleet_available":4,"workers":4}`:    false,
	} {
		assert.Equal(t, complete, Rule{}.Judge(200, []byte(body)).Report.Complete, body)
	}
}

func TestWorkerList(t *testing.T) {
	assert.Equal(t,
		[]Worker{{ID: "1", Calls: 1, Max: 1}, {ID: "2", Unreachable: true}, {Unreachable: true}},
		Rule{}.Judge(200, []byte(healthy)).Report.WorkerList())
}

func TestBusyWorkerPassesWithNothingAvailable(t *testing.T) {
	verdict := Rule{Worker: true}.Judge(200, []byte(`{"status":"ok","worker_calls":1,"worker_max":1,"total_available":16,"worker_pid":77}`))
	assert.Equal(t, Verdict{Pass: true, Report: &Report{Calls: 1, Max: 1, PID: 77}}, verdict)
}

func FuzzJudge(f *testing.F) {
	f.Add([]byte(healthy), 16, false)
	f.Add([]byte(`{"fleet_available":"2.4e1","fleet_max":24}`), -1, false)
	f.Add([]byte(`{"worker_calls":0,"worker_max":1}`), 1, true)
	f.Fuzz(func(t *testing.T, body []byte, limit int, worker bool) {
		verdict := Rule{Cap: limit, Worker: worker}.Judge(200, body)
		require.Equal(t, verdict.Pass, verdict.Reason == "")
		require.NotContains(t, verdict.Reason, "\x1b")
		require.Less(t, len(verdict.Reason), 600)
		if report := verdict.Report; report != nil {
			report.WorkerList()
			require.GreaterOrEqual(t, min(report.Available, report.Calls, report.Max), 0)
		}
		if verdict.Pass && !worker {
			require.Positive(t, verdict.Report.Available)
			require.LessOrEqual(t, verdict.Report.Available, max(16, limit, verdict.Report.Max))
		}
	})
}
