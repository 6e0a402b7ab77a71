package fleetsim_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
)

// putFault sets a fault as another process would, and returns the status.
func putFault(t *testing.T, s *fleetsim.Server, fault string) int {
	t.Helper()
	request, err := http.NewRequest(http.MethodPut, s.URL()+"/fault", strings.NewReader(fault))
	require.NoError(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	_ = response.Body.Close()
	return response.StatusCode
}

func TestAStatusFaultSparesProbesAndLiveCallsUntilItIsMended(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	live := call(t, s)
	require.Equal(t, http.StatusOK, putFault(t, s, "Status=502\n"))

	_, response, err := (&websocket.Dialer{NetDialContext: connector(s)}).Dial("ws://fleet.test/ws/bot", nil)
	require.ErrorIs(t, err, websocket.ErrBadHandshake)
	assert.Equal(t, http.StatusBadGateway, response.StatusCode)
	expect(t, s, http.MethodPost, "/attach", http.StatusBadGateway)
	assert.Contains(t, expect(t, s, http.MethodGet, "/health/fleet", http.StatusOK), `"fleet_available":15`)
	assertEchoes(t, live)

	require.Equal(t, http.StatusOK, putFault(t, s, "none"))
	assertEchoes(t, call(t, s))
	assert.Equal(t, 2, s.Counters().Faulted)
}

func TestAnAcceptedCallFailsWithoutAWordAndFreesItsWorker(t *testing.T) {
	t.Parallel()
	for fault, code := range map[string]int{"drop": websocket.CloseAbnormalClosure, "close=1011": 1011, "close=4000": 4000} {
		s := startFleet(t, fleetsim.Options{})
		require.Equal(t, http.StatusOK, putFault(t, s, fault))
		_, _, err := call(t, s).ReadMessage()
		assert.True(t, websocket.IsCloseError(err, code), "%s: %v", fault, err)
		assert.Zero(t, s.Counters().Calls, fault)
	}
}

func TestABotCanReportAnErrorAndCloseLate(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	require.Equal(t, http.StatusOK, putFault(t, s, "error, after="+brief.String()))
	began, ws := time.Now(), call(t, s)
	_, message, err := ws.ReadMessage()
	require.NoError(t, err)
	assert.JSONEq(t, `{"event":"error"}`, string(message))
	assert.GreaterOrEqual(t, time.Since(began), brief)
	_, _, err = ws.ReadMessage()
	assert.True(t, websocket.IsCloseError(err, websocket.CloseInternalServerErr), err)
}

func TestAMuteBotSaysNothingBeforeItAnswersTheGoodbye(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	require.Equal(t, http.StatusOK, putFault(t, s, "mute"))
	ws := call(t, s)
	require.NoError(t, ws.WriteMessage(websocket.TextMessage, []byte("hello")))
	require.NoError(t, ws.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")))
	_, _, err := ws.ReadMessage()
	assert.True(t, websocket.IsCloseError(err, websocket.CloseNormalClosure), err)
}

func TestAFaultCanSpareOtherBots(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	s.SetFault(fleetsim.Fault{Drop: true, Path: "/ws/wrong"})
	assertEchoes(t, call(t, s))
}

func TestASlowFleetAcceptsLateAndAHungOneNever(t *testing.T) {
	t.Parallel()
	s := startFleet(t, fleetsim.Options{})
	s.SetFault(fleetsim.Fault{Delay: brief})
	began := time.Now()
	assertEchoes(t, call(t, s))
	assert.GreaterOrEqual(t, time.Since(began), brief)

	s.SetFault(fleetsim.Fault{Hang: true})
	_, _, err := request(s, http.MethodPost, "/attach", brief)
	assert.ErrorContains(t, err, "Timeout")
	assert.Zero(t, s.Counters().Occupied)
}

func TestABadFaultIsRefusedWithTheWayOut(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"502": fleetsim.FaultForms, "drop=1": fleetsim.FaultForms, "": fleetsim.FaultForms,
		"status=101": "200 to 599", "close=x": "1000 to 4999", "slow=3": "such as 3s", "slow=-1s": "such as 3s",
		"after=1s": "needs drop, close or error", "mute,": fleetsim.FaultForms,
	} {
		_, err := fleetsim.ParseFault(text)
		assert.ErrorContains(t, err, want, text)
	}
	assert.Equal(t, http.StatusBadRequest, putFault(t, startFleet(t, fleetsim.Options{}), "502"))
}
