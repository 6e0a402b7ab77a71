package history_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// upgrade sends a request as it is written, which a client library would mend or refuse.
// It returns the status, and hangs up.
func upgrade(p *harness.Process, target string, headers ...string) int {
	p.T.Helper()
	conn, err := net.Dial("tcp", p.HTTPS)
	require.NoError(p.T, err)
	defer conn.Close()
	if p.Env["TLS"] != "off" {
		conn = tls.Client(conn, p.TLS())
	}
	_, err = io.WriteString(conn, upgradeHead(target, headers...))
	require.NoError(p.T, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(p.T, err)
	return response.StatusCode
}

func upgradeHead(target string, headers ...string) string {
	headers = append(headers, "Host: localhost", "Upgrade: websocket", "Connection: Upgrade",
		"Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==")
	return fmt.Sprintf("GET %s HTTP/1.1\r\n%s\r\n\r\n", target, strings.Join(headers, "\r\n"))
}

func plain(env harness.Env) harness.Env {
	env["TLS"], env["TLS_CERT"] = "off", ""
	return env
}

func TestRequestThatCannotBeReadIsARecord(t *testing.T) {
	t.Parallel()
	for _, env := range []harness.Env{{}, plain(harness.Env{})} {
		env["FORWARDED_FROM"] = "127.0.0.1"
		p, _ := serve(t, env)
		for i, test := range []struct {
			target, header string
			status         int
			says           string
		}{
			{"/ws/%botId%?token=" + harness.CallToken, "A: b", 400, `(?s)called /ws/%botId%\n.*a % that begins no escape`},
			{"/ws/front desk", "A: b", 400, `(?s)called /ws/front desk\n.*a space or a control character`},
			{"/100%/x/" + harness.CallToken, "A: b", 400, `(?s)called /100%/x/…\n.*a % that begins no escape`},
			{"/ws/bot", "no colon", 400, "not valid HTTP"},
			{"/ws/bot", "Host: twice", 400, "not valid HTTP"},
			{"/ws/bot", "Cookie: " + strings.Repeat("x", 70<<10), 431, "over the limit of 64 KiB"},
		} {
			assert.Equal(t, test.status, upgrade(p, test.target, "X-Forwarded-For: 203.0.113.7", test.header), test.target)
			refused := awaitRecords(p, "", i+1)[0]
			assert.Subset(t, refused, record{"status": float64(test.status), "outcome": "bad_request", "caller": "203.0.113.7"})
			assert.Regexp(t, test.says, run(p, "why", refused["id"].(string)))
		}
		p.AwaitLog("over the limit")
		assert.NotContains(t, p.Log(), harness.CallToken)
	}
}

func TestIDInAHeaderFindsARefusedCallToo(t *testing.T) {
	t.Parallel()
	p, _ := serve(t, harness.Env{"CALL_ID_FIELDS": "header:x-own-id"})
	const azure = "x-ms-call-connection-id: "
	require.Equal(t, 101, upgrade(p, "/ws/bot", azure+"taken"))
	require.Equal(t, 101, upgrade(p, "/ws/bot", azure+"outranked", "X-OWN-ID: own"))
	require.Equal(t, 404, upgrade(p, "/wrong", azure+"refused"))
	for id, status := range map[string]float64{"taken": 101, "own": 101, "refused": 404} {
		assert.Equal(t, status, recordOf(p, id)["status"])
	}
}

func TestStrangerHidesNoRefusalOfACarrier(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, plain(harness.Env{"CARRIERS": "acme bearer=s3cret-of-acme max-calls=1", "FORWARDED_FROM": "127.0.0.1"}))
	const acme, elsewhere = "Authorization: Bearer s3cret-of-acme", "X-Forwarded-For: 203.0.113.7"
	held, err := net.Dial("tcp", p.HTTPS)
	require.NoError(t, err)
	defer held.Close()
	_, err = io.WriteString(held, upgradeHead("/ws/bot", acme))
	require.NoError(t, err)
	bots.Next(t)

	const rounds, knocks = 20, 25
	for range rounds {
		for range knocks {
			require.Equal(t, http.StatusForbidden, upgrade(p, "/ws/stranger"))
		}
		require.Equal(t, http.StatusTooManyRequests, upgrade(p, "/ws/capped", acme))
		require.Equal(t, http.StatusForbidden, upgrade(p, "/ws/mistaken", "Authorization: Bearer old", elsewhere))
	}
	awaitRecords(p, "bot=capped", rounds)
	awaitRecords(p, "bot=mistaken", rounds)
	assert.Less(t, len(records(p, "bot=stranger")), rounds*knocks, "the flood was rationed")
}

func TestSecretInThePathIsShownNowhere(t *testing.T) {
	t.Parallel()
	const secret = harness.CallToken
	p, bots := serve(t, harness.Env{
		"BOT_IN_PATH": "false", "LOG_LEVEL": "debug",
		"CARRIERS": "open route=/ws/" + secret + "; twilio twilio-token=abc123; plivo plivo-token=abc123",
	})
	shown := func() string {
		text := p.Log() + run(p, "calls") + run(p, "status") + run(p, "history", "--csv")
		for _, path := range []string{"/api/v1/calls", "/api/v1/fleets", "/stats/data", "/stats/recent", "/metrics"} {
			response := p.API(http.MethodGet, path, "")
			require.Equal(t, http.StatusOK, response.Status, path)
			text += response.Body
		}
		return text
	}
	call := bots.Connect(p, "/ws/"+secret, "CA1")
	awaitLive(p, "CA1")
	assert.NotContains(t, shown()+run(p, "why", "CA1"), secret)
	call.Goodbye(call.Bot, 1011, "")

	refusals := [][]string{
		{"/exotel/" + secret, "X-Twilio-Signature: wrong"},
		{"/exotel/bot/" + secret, "X-Plivo-Signature-V3: wrong", "X-Plivo-Signature-V3-Nonce: 1"},
		{"/ws/" + secret + "2"}, {"/wss/" + secret}, {"/ws/" + secret + "%"}, {"/ws/" + secret + "/../x"}, {"wss://localhost/exotel/" + secret},
	}
	for _, request := range refusals {
		assert.GreaterOrEqual(t, upgrade(p, request[0], request[1:]...), 400, request)
	}
	awaitRecords(p, "", 1+len(refusals))
	harness.Wait(t, "every call is logged", func() bool { return len(p.Logged("call ended")) == 1+len(refusals) })
	text := shown()
	assert.NotContains(t, text, secret)
	assert.Contains(t, text, "does not match wss://localhost/exotel/…")
	assert.Subset(t, recordOf(p, "CA1"), record{"route": "ws", "bot": ""})
}

func TestMistypedCommandWorksOrSaysWhatToType(t *testing.T) {
	t.Parallel()
	p, bots := serve(t, harness.Env{})
	call := bots.Connect(p, "/ws/support", "CA1")
	awaitLive(p, "CA1")
	run(p, "hangup", " CA1\n")
	assert.Regexp(t, "(?s)hung up by the operator", run(p, "why", "CA1"))
	call.Finish()
	recordOf(p, "CA1")
	for _, typed := range []string{" CA1", "CA1\r\n", "\u00a0CA1\u200b", `"CA1"`, "“CA1”"} {
		assert.Contains(t, run(p, "why", typed), "(the carrier's CA1)")
	}
	assert.Contains(t, run(p, "history", "--fleet", " fleet1", "--carrier-call-id", "CA1 "), "support")
	assert.Contains(t, run(p, "history", "--bot", "suport"), `No record has the bot "suport"`)
	assert.Contains(t, run(p, "history", "--id", "CA1"), "callgate why")
	assert.NotContains(t, run(p, "history", "--bot", "support", "--ended-by", "fleet"), "No record has")
	for args, advice := range map[string]string{
		"CA1": "callgate why ID", "--fleet flet1": "did you mean --fleet fleet1?", "--fleet Fleet1 --csv": "--fleet fleet1", "--fleet east": "callgate status",
	} {
		result := p.Run(strings.Fields("history " + args)...)
		assert.Equal(t, 1, result.Code, args)
		assert.Contains(t, result.Stderr, advice)
	}
}
