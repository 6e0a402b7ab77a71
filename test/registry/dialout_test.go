package registry_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// freestFleet is always picked first, and answers dial-outs as the test says.
func freestFleet(lab *harness.Lab, dialOut http.HandlerFunc) (url string, dialOuts *atomic.Int32) {
	dialOuts = new(atomic.Int32)
	return lab.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/livekit/dialout" {
			dialOuts.Add(1)
			_, _ = io.Copy(io.Discard, r.Body)
			dialOut(w, r)
			return
		}
		_, _ = io.WriteString(w, `{"status":"ok","fleet_max":16,"fleet_available":16,"fleet_calls":0,"workers":[]}`)
	})).URL, dialOuts
}

func answerWith(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, "the fleet's words")
	}
}

func refuseAsFull(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Retry-After", "7")
	w.WriteHeader(http.StatusTooManyRequests)
	_, _ = io.WriteString(w, `{"error":"at_capacity"}`)
}

func TestDialOutAddsConfigURLAndChangesNothingElse(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	type post struct {
		header http.Header
		body   string
	}
	posts := make(chan post, 1)
	fleet := lab.Fleet(fleetsim.Options{Observe: func(r *http.Request, body []byte) {
		if r.URL.Path == "/livekit/dialout" {
			posts <- post{r.Header, string(body)}
		}
	}})
	const token, url = "the-admin-token-of-this-test", `"https://api.example.com/api/v1/config"`
	p := serve(lab, harness.Env{
		"FLEETS": fleet.URL(), "ADMIN_TOKEN": token, "API_URL": "https://api.example.com/", "FLEET_AUTHORIZATION": "Bearer for-fleets",
	})
	largest := `{"pad":"` + strings.Repeat("x", 1<<20-10) + `"`

	for sent, want := range map[string]string{
		`{}`: `{"config_url":` + url + `}`,
		` { "z":12345678901234567890123, "a" : 1.10e+400,"s":"<\u00e9>é" }` + "\r\n": ` { "z":12345678901234567890123, "a" : 1.10e+400,"s":"<\u00e9>é","config_url":` + url + " }\r\n",
		`{"a":{"config_url":"x"}}`:       `{"a":{"config_url":"x"},"config_url":` + url + `}`,
		`{"config\u005furl":"mine"}`:     `{"config\u005furl":"mine"}`,
		`{"config_url" : null , "a":1}`:  `{"config_url" : ` + url + ` , "a":1}`,
		"\ufeff" + `{"config_url":"b"} `: `{"config_url":"b"} `,
		largest + "}":                    largest + `,"config_url":` + url + "}",
	} {
		response := p.API("POST", dialOutPath, sent)
		require.Equal(t, 200, response.Status, response.Body)
		assert.Contains(t, response.Body, "worker_id")
		got := <-posts
		assert.True(t, got.body == want, "sent %.200s\ngot  %.200s", sent, got.body)
		assert.Equal(t, "Bearer for-fleets", got.header.Get("Authorization"))
		assert.NotContains(t, fmt.Sprint(got.header), token)
	}
}

func TestDialOutMovesOnOnlyIfNobodyWasPhoned(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		first   http.HandlerFunc
		timeout string
		status  int
		says    string
		moves   int
	}{
		"500":      {first: answerWith(500), status: 500, says: "the fleet's words"},
		"503":      {first: answerWith(503), status: 503, says: "the fleet's words"},
		"redirect": {first: answerWith(307), status: 307, says: "the fleet's words"},
		"429":      {first: refuseAsFull, status: 200, says: "worker_id", moves: 1},
		"bare 429": {first: answerWith(429), status: 502, says: "may have been placed"},
		"429 of another cause": {
			first: func(w http.ResponseWriter, _ *http.Request) {
				http.Error(w, `{"error":"llm_rate_limited","at_capacity":false}`, http.StatusTooManyRequests)
			},
			status: 502, says: "may have been placed",
		},
		"closed": {
			first:  func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
			status: 502, says: "may have been placed",
		},
		"timeout": {
			first:   func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
			timeout: "1s", status: 504, says: "may have been placed",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := harness.NewLab(t)
			first, dialOuts := freestFleet(lab, c.first)
			second := lab.Fleet(fleetsim.Options{Workers: 4})
			p := serve(lab, harness.Env{"FLEETS": first + "," + second.URL(), "RESPONSE_TIMEOUT": c.timeout})

			response := p.API("POST", dialOutPath, `{"to":"+15550100"}`)
			assert.Equal(t, c.status, response.Status)
			assert.Contains(t, response.Body, c.says)
			assert.EqualValues(t, 1, dialOuts.Load())
			assert.Equal(t, c.moves, second.Counters().Posts["/livekit/dialout"])
			assert.Contains(t, p.API("GET", "/metrics", "").Body, fmt.Sprintf(`callgate_retries_total{cause="429"} %d`, c.moves))
			p.AwaitLog(`"dial-out`)
			assert.NotContains(t, p.Log(), "5550100")
		})
	}
}

func TestDialOutPassesADeadFleetAndRelaysTheLast429(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	dead := lab.Fleet(fleetsim.Options{Workers: 24})
	full, dialOuts := freestFleet(lab, refuseAsFull)
	p := serve(lab, harness.Env{"FLEETS": dead.URL() + "," + full, "CHECK_INTERVAL": "1h"})
	dead.Die()

	response := p.API("POST", dialOutPath, "{}")
	assert.Equal(t, 429, response.Status)
	assert.Equal(t, "7", response.Header.Get("Retry-After"))
	assert.Equal(t, `{"error":"at_capacity"}`, response.Body)

	response = p.API("POST", dialOutPath, "{}")
	assert.Equal(t, 503, response.Status)
	assert.Contains(t, response.Body, "no call was placed")
	assert.EqualValues(t, 1, dialOuts.Load(), "the fleet that gave 429 is believed full")
}

func TestCallerThatHangsUpCausesNoSecondDial(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	caller, hangUp := context.WithCancel(t.Context())
	release := make(chan struct{})
	first, _ := freestFleet(lab, func(w http.ResponseWriter, r *http.Request) {
		hangUp()
		<-release
		refuseAsFull(w, r)
	})
	second := lab.Fleet(fleetsim.Options{Workers: 4})
	p := serve(lab, harness.Env{"FLEETS": first + "," + second.URL(), "RESPONSE_TIMEOUT": "1m"})

	request, err := http.NewRequestWithContext(caller, "POST", "http://"+p.Admin+dialOutPath, strings.NewReader("{}"))
	require.NoError(t, err)
	_, err = lab.Do(request)
	assert.ErrorIs(t, err, context.Canceled)
	probes := second.Counters().Probes
	harness.Wait(t, "the ingress has had time to notice", func() bool { return second.Counters().Probes > probes+2 })
	close(release)

	p.AwaitLog(`"tries":1,"status":429`)
	assert.Empty(t, second.Counters().Posts)
}
