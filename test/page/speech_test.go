package page_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

func TestThePageDrawsWhoSpokeWhen(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	ingress := serve(lab, harness.Env{"FLEETS": lab.Fleet(fleetsim.Options{Talk: true}).URL(), "MEASURE_AUDIO": "true"})
	page := open(t, ingress)
	call, err := loadgen.Dial(t.Context(), loadgen.CallOptions{URL: ingress.URL(), TLS: lab.TLS(), Talk: true, SetupTimeout: harness.Patience})
	require.NoError(t, err)
	page.shows("#call-list button", ".")
	page.click("#call-list button")
	page.shows("#speech .reply", `^\d`)
	require.NoError(t, call.Hangup().Err())
	page.shows("#verdict", `The bot (usually )?replied in .*hung up`)
	page.shows("#speech-title", `^Who spoke when. The longest silence was \d`)

	var stored history.Page
	harness.Wait(t, "the call is stored", func() bool {
		require.NoError(t, json.Unmarshal([]byte(ingress.API(http.MethodGet, "/api/v1/history", "").Body), &stored))
		return len(stored.Calls) > 0
	})
	record := stored.Calls[0]
	require.NotNil(t, record.ReplyP50MS)
	assert.Positive(t, ingress.Metric(`callgate_reply_seconds_count{pool="default"}`))

	// Where each bar lies in its lane, as shares of the lane's width.
	drawn := evaluate[[][2]float64](page, `[...document.querySelectorAll("#speech .voice")].map((bar) => {
		const [box, lane] = [bar.getBoundingClientRect(), bar.parentNode.getBoundingClientRect()];
		return [(box.left - lane.left) / lane.width, (box.right - lane.left) / lane.width];
	}).sort(([a], [b]) => a - b)`)
	require.Len(t, drawn, len(record.Speech))
	for i, spoken := range record.Speech {
		assert.InDelta(t, float64(spoken.StartMS)/float64(record.EndedAfterMS), drawn[i][0], 0.02, spoken)
		assert.InDelta(t, float64(spoken.EndMS)/float64(record.EndedAfterMS), drawn[i][1], 0.02, spoken)
	}
	page.fitsAPhone()
}
