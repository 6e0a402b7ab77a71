package history_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestRecordSaysWhoEndedTheCall(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, harness.Env{})

	call := bots.Connect(p, "/ws/bot", "polite")
	call.BotSpeaks()
	call.Goodbye(call.Carrier, 1000, "bye") // and the bot ends the connection
	polite := recordOf(p, "polite")
	assert.Subset(t, polite, record{
		"ended_by": "carrier", "close_code": 1000.0, "close_reason": "bye", "reason": "carrier closed", "outcome": "connected",
		"status": 101.0, "fleet": "fleet1", "bot": "bot", "messages_in": 2.0, "messages_out": 1.0,
	})
	p.AwaitLog(`"carrier_call_id":"polite"`)
	line := p.Logged("call ended")[0]
	for name, value := range polite {
		want, _ := json.Marshal(value)
		if text, ok := value.(string); ok {
			assert.Equal(t, text, line[name], name)
		} else {
			assert.JSONEq(t, string(want), line[name], name)
		}
	}

	call = bots.Connect(p, "/ws/bot", "crash")
	require.NoError(t, call.Bot.Close())
	call.Finish()
	assert.Subset(t, recordOf(p, "crash"), record{"ended_by": "fleet", "close_code": 1006.0, "first_bot_message_ms": nil})

	for id, hangUp := range map[string]func(id string){
		"by-api": func(id string) {
			assert.Equal(t, http.StatusNoContent, p.API(http.MethodDelete, "/api/v1/calls/"+id, "").Status)
		},
		"by//../cl": func(id string) { assert.Contains(t, run(p, "hangup", id), "Hung up call") },
	} {
		call = bots.Connect(p, "/ws/bot", id)
		awaitLive(p, id)
		assert.Contains(t, run(p, "why", id), "The call is live on fleet1")
		hangUp(id)
		carrier, bot := call.Finish()
		assert.Equal(t, []int{1001, 1001}, []int{carrier, bot})
		assert.Subset(t, recordOf(p, id), record{"ended_by": "ingress", "close_code": 1001.0, "reason": "hung up by the operator"})
	}

	p.AwaitLog(`"carrier_call_id":"crash"`)
	assert.Equal(t, 1.0, p.Metric(`callgate_calls_ended_total{class="no_frame",ended_by="fleet"}`))
	assert.Equal(t, 1.0, p.Metric(`callgate_first_bot_message_seconds_count`))
	assert.Len(t, records(p, "failed=true&limit=1"), 3)
	assert.NotContains(t, run(p, "history", "--failed", "--since", "1h"), "polite")
	assert.Regexp(t, `^STARTED.*\n.*FAILED: fleet 1006\s+crash\s+bot\n$`, run(p, "history", "--ended-by", "fleet"))
	for _, command := range []string{"why", "hangup"} {
		result := p.Run(command, "CA-unknown")
		assert.Equal(t, 1, result.Code)
		assert.Contains(t, result.Stderr, `has the id "CA-unknown"`)
	}
	for query, says := range map[string]string{"cursor=x": "cursor", "ended_by=me": "ended_by", "flet=a": "flet"} {
		response := p.API(http.MethodGet, "/api/v1/history?"+query, "")
		assert.Equal(t, http.StatusBadRequest, response.Status)
		assert.Contains(t, response.Body, says)
	}
}

func TestWrongPathsAreRecordedAtABoundedRate(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"TLS": "off", "TLS_CERT": ""})
	knock := func(path string) {
		_, err := p.Dial("ws://" + p.HTTPS + path)
		require.Equal(t, http.StatusNotFound, harness.Status(err))
	}
	began := time.Now()
	knock("/twilio/stream?token=" + harness.CallToken)
	wrong := awaitRecords(p, "", 1)[0]
	assert.Subset(t, wrong, record{"status": 404.0, "path": "/twilio/stream"})
	assert.Contains(t, run(p, "why", wrong["id"].(string)), "/twilio/stream is not the path of a call")

	for range 300 {
		knock("/a/b/" + harness.CallToken)
	}
	kept := len(records(p, "limit=1000"))
	assert.LessOrEqual(t, kept, 101+int(10*time.Since(began).Seconds()))
	assert.NotContains(t, p.Log(), harness.CallToken)
}

func TestEachCarriersIDIsKeptAndNothingElseThatItSays(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, harness.Env{"CALL_ID_FIELDS": "conversation", "LOG_LEVEL": "debug"})
	const connected = `{"event":"connected"}`
	private := fmt.Sprintf(`"from":"+%s","token":%q`, harness.PhoneNumber, harness.CallToken)
	carriers := map[string][]string{
		"twilio":        {connected, `{"event":"start","start":{` + private + `,"callSid":"ID"}}`},
		"exotel":        {connected, `{"event":"start","start":{"call_sid":"ID",` + private + `}}`},
		"telnyx":        {connected, `{"event":"start","start":{"call_control_id":"ID",` + private + `}}`},
		"plivo":         {`{"event":"start","start":{"callId":"ID"},"extra_headers":{` + private + `}}`},
		"jambonz":       {`{` + private + `,"callSid":"ID","padding":"` + strings.Repeat("x", 20_000) + `"}`},
		"jambonz-api":   {`{"type":"session:new","call_sid":"ID","data":{` + private + `}}`},
		"genesys":       {`{"version":"2","type":"open","id":"e160","parameters":{"participant":{` + private + `},"conversationId":"ID"}}`},
		"asterisk":      {"MEDIA_START connection_id:" + harness.CallToken + " channel:PJSIP/" + harness.PhoneNumber + " channel_id:ID format:ulaw"},
		"asterisk-json": {`{"event":"MEDIA_START","channel_id":"ID",` + private + `}`},
		"vonage":        {`{"event":"websocket:connected",` + private + `,"conversation":"ID"}`},
	}
	for name, messages := range carriers {
		for _, frameSize := range []int{7, 32 << 10} {
			id := fmt.Sprint(name, "-", frameSize)
			call := bots.Open(p, "/ws/bot?token="+harness.CallToken, frameSize)
			require.NoError(t, call.Carrier.WriteMessage(websocket.PingMessage, nil))
			for _, message := range messages {
				call.Say(strings.Replace(message, "ID", id, 1))
			}
			call.Talk(time.Millisecond)
			call.BotSpeaks()
			call.Goodbye(call.Carrier, 1000, "")
			recordOf(p, id)
		}
	}

	harness.Wait(t, "every call is logged", func() bool { return len(p.Logged("call ended")) == 2*len(carriers) })
	kept := p.Log()
	files, _ := filepath.Glob(filepath.Join(p.Env["STATE_DIR"], "history.db*"))
	for _, path := range files {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		kept += string(text)
	}
	assert.Greater(t, strings.Count(kept, "telnyx-7"), 1, "the search sees into both the log and the store")
	for _, secret := range []string{harness.PhoneNumber, harness.CallToken, harness.Audio} {
		assert.False(t, strings.Contains(kept, secret), secret)
	}
}

func TestIDAndCloseReasonStayText(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, harness.Env{})
	texts := []string{"'); DROP TABLE calls; --", "' OR ''='", "%", "<script>1</script>", `=cmd|"/c calc"!A1`, "@SUM(1,2)", "\x1b[2J\u009b1m\u202e\r\nx\x00y"}
	for _, text := range texts {
		call := bots.Connect(p, "/ws/bot", text)
		call.Goodbye(call.Bot, 4000, text)
		assert.Subset(t, recordOf(p, text), record{"carrier_call_id": text, "close_reason": text})
	}

	table := run(p, "history", "--csv")
	rows, err := csv.NewReader(strings.NewReader(table)).ReadAll()
	require.NoError(t, err)
	require.Len(t, rows, 1+len(texts))
	for _, cell := range slices.Concat(rows...) {
		assert.NotRegexp(t, `^[=+@-]`, cell)
	}
	assert.Contains(t, slices.Concat(rows...), "'@SUM(1,2)")

	harness.Wait(t, "every call is logged", func() bool { return len(p.Logged("call ended")) == len(texts) })
	last := recordOf(p, texts[len(texts)-1])["id"].(string)
	for name, output := range map[string]string{
		"csv": table, "table": run(p, "history"), "json": run(p, "history", "--json"), "why": run(p, "why", last), "log": p.Log(),
	} {
		assert.Contains(t, output, "[2J", name)
		assert.False(t, strings.ContainsAny(output, "\x1b\u009b\u202e\r\x00"), name)
	}
}
