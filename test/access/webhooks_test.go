package access_test

import (
	"bufio"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// webhookBot is a fleet that passes its probes, and keeps every other request.
type webhookBot struct {
	*httptest.Server
	mu  sync.Mutex
	got []received
}

type received struct {
	*http.Request
	body string
}

func newWebhookBot(lab *harness.Lab, answer http.HandlerFunc) *webhookBot {
	b := &webhookBot{}
	b.Server = lab.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.RequestURI == "/health/fleet" {
			_, _ = io.WriteString(w, `{"fleet_available":1,"fleet_max":16}`)
			return
		}
		body, _ := io.ReadAll(r.Body)
		b.mu.Lock()
		b.got = append(b.got, received{r, string(body)})
		b.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	return b
}

func (b *webhookBot) requests() []received {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.got)
}

func serveWebhooks(lab *harness.Lab, env harness.Env, bots ...*webhookBot) *gate {
	settings := harness.Env{"WEBHOOKS": "POST /, /incoming-call,/status/*"}
	for _, b := range bots {
		settings["FLEETS"] += b.URL + ","
	}
	maps.Copy(settings, env)
	g := &gate{Process: lab.Serve(settings)}
	g.AwaitReports()
	return g
}

// raw sends "METHOD TARGET" to calls.test byte for byte. Any goroutine may call it.
func (g *gate) raw(line, body string, headers ...string) harness.Response {
	conn, err := tls.Dial("tcp", g.HTTPS, g.TLS())
	if !assert.NoError(g.T, err) {
		return harness.Response{}
	}
	defer conn.Close()
	headers = append(slices.Clone(headers), fmt.Sprint("Content-Length: ", len(body)))
	go fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: calls.test\r\n%s\r\n\r\n%s", line, strings.Join(headers, "\r\n"), body)
	method, _, _ := strings.Cut(line, " ")
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method})
	if !assert.NoError(g.T, err, line) {
		return harness.Response{}
	}
	answer, err := io.ReadAll(response.Body)
	assert.NoError(g.T, err)
	return harness.Response{Status: response.StatusCode, Header: response.Header, Body: string(answer)}
}

func TestAWebhookAndItsAnswerPassUnchanged(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	bot := newWebhookBot(lab, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Set-Cookie"] = []string{"a=1", "b=2"}
		w.Header().Set("Content-Type", "text/xml")
		w.WriteHeader(http.StatusAccepted)
		_, _ = io.WriteString(w, "<Response/>")
	})
	g := serveWebhooks(lab, nil, bot)

	const target = "/status/a|b/caf%c3%a9?key=s3cret&b=%zz;"
	answer := g.raw("PUT "+target, "From=%2B1555", "X-Own: 1", "X-Own: 2", "Connection: X-Hop", "X-Hop: 1",
		"X-Forwarded-For: 192.0.2.9", "X-Forwarded-Host: evil.test", "X-Callgate-Try: 2")
	assert.Equal(t, http.StatusAccepted, answer.Status)
	assert.Equal(t, "<Response/>", answer.Body)
	assert.Equal(t, []string{"a=1", "b=2"}, answer.Header["Set-Cookie"])
	assert.Equal(t, "text/xml", answer.Header.Get("Content-Type"))

	g.AwaitLog(`"msg":"webhook"`)
	line, got := g.Logged("webhook")[0], bot.requests()[0]
	assert.Equal(t, []string{"PUT", target, "calls.test", "From=%2B1555"}, []string{got.Method, got.RequestURI, got.Host, got.body})
	assert.Equal(t, http.Header{
		"X-Own": {"1", "2"}, "Content-Length": {"12"}, "Connection": {"close"}, "X-Request-Id": {line["id"]},
		"X-Forwarded-For": {"127.0.0.1"}, "X-Real-Ip": {"127.0.0.1"}, "X-Forwarded-Proto": {"https"},
	}, got.Header)
	assert.Equal(t, []string{"202", "fleet1"}, []string{line["status"], line["fleet"]})
	assert.NotContains(t, g.Log(), "s3cret")
	assert.NotContains(t, g.Log(), "%2B1555")
	assert.EqualValues(t, 1, g.Metric(`callgate_webhooks_total{class="2xx"}`))

	assert.Equal(t, "11", g.raw("HEAD /incoming-call", "").Header.Get("Content-Length"))
}

func TestNoSpellingOfAPathReachesAnUnlistedRoute(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	bot := newWebhookBot(lab, nil)
	g := serveWebhooks(lab, nil, bot)
	for _, line := range []string{
		"POST /start", "GET /", "post /", "TRACE /incoming-call", "POST //start", "POST /;/start", "POST /incoming-call/", "POST /incoming-callx",
		"POST /incoming-call/../start", "POST /Incoming-Call", "POST /status", "POST /status/", "POST /status/;x", "POST /statusx/a",
		"POST /status/../start", "POST /status/%2e%2E/start", "POST /status/%252e%252e/start", "POST /status/..%2fstart",
		`POST /status/..\start`, "POST /status/..;/start", "POST /status/.%09./start", "POST /status%2fa", "POST /start?/status/a",
		"POST https://calls.test/start", "POST https://calls.test/status/../start", "OPTIONS *",
	} {
		assert.Equal(t, http.StatusNotFound, g.raw(line, "").Status, line)
	}
	assert.Equal(t, http.StatusNotFound, g.status(caller{target: "/incoming-call"}), "an upgrade is no webhook")
	assert.Empty(t, bot.requests())
	g.AwaitLog("list its path in CALLGATE_WEBHOOKS")

	for _, line := range []string{"POST /", "POST /?a=1", "GET /incoming-call", "POST /status/a/b", "POST https://calls.test/status/a"} {
		assert.Equal(t, http.StatusOK, g.raw(line, "").Status, line)
	}
}

func TestAWebhookThatMayHaveArrivedIsNeverSentAgain(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	misbehave := func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/status/full":
			http.Error(w, `{"error":"at_capacity"}`, http.StatusTooManyRequests)
		case "/status/unavailable":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "/status/huge":
			_, _ = w.Write(make([]byte, 1<<20+1))
		case "/status/half":
			_, _ = io.WriteString(w, "<Resp")
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		case "/status/drop":
			panic(http.ErrAbortHandler)
		case "/status/hang":
			<-r.Context().Done()
		}
	}
	one, two := newWebhookBot(lab, misbehave), newWebhookBot(lab, misbehave)
	g := serveWebhooks(lab, harness.Env{"RETRY_429": "true", "CHECK_INTERVAL": "1h"}, one, two)
	var sending sync.WaitGroup
	statuses := map[string]int{"full": 429, "unavailable": 503, "huge": 502, "half": 502, "drop": 502, "hang": 504}
	for name, status := range statuses {
		sending.Go(func() { assert.Equal(t, status, g.raw("POST /status/"+name, "a=1").Status, name) })
	}
	sending.Wait()
	assert.Equal(t, http.StatusRequestEntityTooLarge, g.raw("POST /", strings.Repeat("a", 1<<20+1)).Status)
	assert.Len(t, append(one.requests(), two.requests()...), len(statuses))
	for _, view := range g.Views() {
		assert.Equal(t, "up", view.Health, "no fleet is marked")
	}

	one.Close()
	before := len(two.requests())
	for range 4 {
		assert.Equal(t, http.StatusOK, g.raw("POST /", "a=1").Status, "one that could not be sent goes to the other fleet")
	}
	assert.Equal(t, "a=1", two.requests()[before+3].body)
	two.Close()
	assert.Equal(t, http.StatusServiceUnavailable, g.raw("POST /", "").Status)
}

func TestAWebhookGoesToADrainedFleetOnlyIfThereIsNoOther(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	one, two := newWebhookBot(lab, nil), newWebhookBot(lab, nil)
	g := serveWebhooks(lab, harness.Env{"FLEET_HOST": "own"}, one, two)
	for _, drained := range []string{"fleet1", "fleet2"} {
		assert.Empty(t, one.requests())
		require.Zero(t, g.Run("drain", drained).Code)
		for range 3 {
			assert.Equal(t, http.StatusOK, g.raw("POST /", "").Status)
		}
	}
	got := two.requests()[0]
	assert.Equal(t, two.Listener.Addr().String(), got.Host)
	assert.Equal(t, "calls.test", got.Header.Get("X-Forwarded-Host"))
}

// The signatures are from internal/access/testdata, where the carriers' SDKs made them.
func TestAWebhooksSignatureIsCheckedAtTheIngressAndAtTheHostBehindIt(t *testing.T) {
	t.Parallel()
	const (
		carriers = "twilio twilio-token=0123456789abcdef0123456789abcdef max-calls=1\nother from=127.0.0.1 route=/ws"
		form     = "Content-Type: application/x-www-form-urlencoded"
		body     = "CallSid=CA1&From=%2B15551234567&To=&CallerName=Jos%C3%A9+N%C3%BA%C3%B1ez&Caller=a%26b%3Dc"
	)
	signed := []string{form, "X-Twilio-Signature: ol+ly3XarnYYPlPtAWPT6P7MvhvPoWrzykfHHLlQPco=", "X-Twilio-Webhooks-Signature-Settings: key=1,algorithm=HMAC_SHA256"}
	bodies := make(chan string, 10)
	lab := harness.NewLab(t)
	host := start(lab, "host", carriers, fleetsim.Options{Observe: func(r *http.Request, body []byte) {
		if r.Method == http.MethodPost {
			bodies <- string(body)
		}
	}}, nil)
	ingress := serveWebhooks(lab, harness.Env{"FLEETS": host.HTTPS, "CARRIERS_FILE": host.Env["CARRIERS_FILE"]})

	for _, g := range []*gate{ingress, host} {
		assert.Equal(t, http.StatusForbidden, g.raw("POST /", body, form).Status)
		assert.Equal(t, http.StatusForbidden, g.raw("POST /", body+"1", signed...).Status)
		g.AwaitLog("twilio: the signature does not match https://calls.test/ with its body")
		require.Empty(t, bodies)
		assert.NotEqual(t, http.StatusForbidden, g.raw("POST /", body, signed...).Status)
		require.Len(t, bodies, 1)
		assert.Equal(t, body, <-bodies)
	}
	ingress.AwaitLog(`"carrier":"twilio"`)
}

func TestPlivosWebhookFormOpensACallOnlyWhereNoWebhookPasses(t *testing.T) {
	t.Parallel()
	const token = "0123456789abcdef"
	status := func(g *gate) int {
		mac := hmac.New(sha256.New, []byte(token))
		mac.Write([]byte("https://" + g.HTTPS + "/ws/bot.1"))
		return g.status(with("X-Plivo-Signature-V3: "+encode(string(mac.Sum(nil))), "X-Plivo-Signature-V3-Nonce: 1"))
	}
	const carriers = "plivo plivo-token=" + token
	assert.Equal(t, http.StatusSwitchingProtocols, status(serve(t, carriers, nil)))
	assert.Equal(t, http.StatusForbidden, status(serve(t, carriers, harness.Env{"WEBHOOKS": "/answer"})))
	assert.Equal(t, http.StatusForbidden, status(start(harness.NewLab(t), "host", carriers, fleetsim.Options{}, nil)))
}

func TestAFloodOfWebhooksIsBoundedAndTakesNothingFromCalls(t *testing.T) {
	t.Parallel()
	const limit, excess = 256, 20
	lab, answer := harness.NewLab(t), make(chan struct{})
	g := start(lab, "serve", "acme from=any max-calls=2", fleetsim.Options{Observe: func(r *http.Request, _ []byte) {
		if r.Method == http.MethodPost {
			<-answer
		}
	}}, harness.Env{"WEBHOOKS": "/incoming-call", "MAXCONN": "2"})
	release := sync.OnceFunc(func() { close(answer) })
	defer release()

	statuses := make(chan int, limit+excess)
	for range limit + excess {
		go func() { statuses <- g.raw("POST /incoming-call", "").Status }()
		time.Sleep(2 * time.Millisecond) // so that the listener does not shed handshakes
	}
	for range excess {
		assert.Equal(t, http.StatusServiceUnavailable, <-statuses)
	}
	g.AwaitLog("the limit of 256 webhooks at once is reached")
	harness.HangUpWhole(t, g.call(caller{}), g.call(caller{}))
	release()
	for range limit {
		assert.NotEqual(t, http.StatusServiceUnavailable, <-statuses)
	}
}
