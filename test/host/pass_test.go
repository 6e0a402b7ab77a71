package host_test

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestOtherRequestsGoToALiveWorkerAndTakeNoSlot(t *testing.T) {
	t.Parallel()
	m := newHost(t, 3, harness.Env{"CHECK_INTERVAL": onePoll})
	call := m.Call()
	require.Equal(t, http.StatusOK, m.post("/attach").Status)
	for range 10 {
		assert.Contains(t, m.send(http.MethodGet, "/health", "").Body, `"worker_calls":0`, "a free worker comes first")
	}
	for _, path := range []string{"/attach", "/exotel/bot", "/metrics"} {
		assert.Contains(t, []string{`{"error":"not_found"}`, `{"error":"upgrade_required"}`}, m.send(http.MethodGet, path, "").Body)
	}
	require.Equal(t, http.StatusOK, m.post("/attach").Status)
	assert.Contains(t, m.send(http.MethodGet, "/health", "").Body, `"worker_calls":1`)
	harness.HangUpWhole(t, call)

	m.workers[0].Die()
	m.workers[1].Die()
	assert.Contains(t, m.send(http.MethodPost, "/health", "a body").Body, `"worker_id":"3"`)
	m.workers[2].Die()
	assert.Equal(t, http.StatusServiceUnavailable, m.send(http.MethodGet, "/health", "").Status)
}

func TestOtherRequestsStreamBothWays(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	m.addScripted(1, func(w http.ResponseWriter, r *http.Request) {
		conn := http.NewResponseController(w)
		_ = conn.EnableFullDuplex()
		_ = conn.Flush()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); _ = conn.Flush() {
			_, _ = io.WriteString(w, lines.Text()+"\n")
		}
	})
	m.start(nil)

	body, upload := io.Pipe()
	defer upload.Close()
	client := http.Client{Timeout: harness.Patience, Transport: &http.Transport{TLSClientConfig: m.TLS()}}
	response, err := client.Do(m.request(http.MethodPut, "/events", body))
	require.NoError(t, err)
	defer response.Body.Close()
	echo, line := bufio.NewReader(response.Body), strings.Repeat("x", 32<<10)+"\n"
	for range 100 { // past the limit on a POST that starts a call
		_, err := io.WriteString(upload, line)
		require.NoError(t, err)
		got, err := echo.ReadString('\n')
		require.NoError(t, err)
		require.Equal(t, line, got)
	}
	assert.Contains(t, m.health(), `"fleet_available":1,`)
}

func TestResponseThatBreaksOffDoesNotPassForWhole(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	m.addScripted(1, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "half")
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	})
	m.start(nil)
	_, err := m.Do(m.request(http.MethodGet, "/recording", nil))
	assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
}
