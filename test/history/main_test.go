// Package history_test checks what the built binary records of calls, and what it says of them.
package history_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// record is a call as the API gives it. It has no struct, so that a renamed field fails the tests.
type record map[string]any

// serve starts an ingress in front of one fleet of bots.
func serve(t *testing.T, env harness.Env) (*harness.Process, *harness.Bots) {
	t.Helper()
	lab := harness.NewLab(t)
	bots := lab.Bots()
	env["FLEETS"] = bots.URL
	return lab.Serve(patient(env)), bots
}

// patient keeps a busy machine from failing or hedging a call.
func patient(env harness.Env) harness.Env {
	env["CONNECT_TIMEOUT"], env["SETUP_TIMEOUT"], env["HEDGE_AFTER"] = "30s", "60s", "0"
	return env
}

// records follows the cursor through all that a query selects.
func records(p *harness.Process, query string) (all []record) {
	p.T.Helper()
	for cursor := ""; ; {
		response := p.API(http.MethodGet, "/api/v1/history?"+query+cursor, "")
		require.Equal(p.T, http.StatusOK, response.Status, response.Body)
		var page struct {
			Calls []record
			Next  *string
		}
		require.NoError(p.T, json.Unmarshal([]byte(response.Body), &page))
		if all = append(all, page.Calls...); page.Next == nil {
			return all
		}
		cursor = "&cursor=" + *page.Next
	}
}

func awaitRecords(p *harness.Process, query string, n int) (all []record) {
	p.T.Helper()
	harness.Wait(p.T, "the history has "+query, func() bool { all = records(p, query); return len(all) >= n })
	require.Len(p.T, all, n)
	return all
}

func recordOf(p *harness.Process, carrierID string) record {
	p.T.Helper()
	return awaitRecords(p, "carrier_call_id="+url.QueryEscape(carrierID), 1)[0]
}

// run returns the output of a command that must succeed.
func run(p *harness.Process, args ...string) string {
	p.T.Helper()
	result := p.Run(args...)
	require.Zero(p.T, result.Code, result.Stderr)
	return result.Stdout
}

func awaitLive(p *harness.Process, text string) {
	p.T.Helper()
	harness.Wait(p.T, "a live call has "+text, func() bool { return strings.Contains(p.API(http.MethodGet, "/api/v1/calls", "").Body, text) })
}
