package ingress

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/devca"
	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
)

// echoBot takes calls on any path, and gives other requests to plain.
func echoBot(plain http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !websocket.IsWebSocketUpgrade(r) {
			plain(w, r)
			return
		}
		ws, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer ws.Close()
		for {
			kind, message, err := ws.ReadMessage()
			if err != nil || ws.WriteMessage(kind, message) != nil {
				return
			}
		}
	}
}

func reportHealthy(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, healthy) }

func awaitReason(p *harness.Process, name, text string) harness.FleetView {
	p.T.Helper()
	return p.AwaitFleet(name, "is down with "+text, func(view harness.FleetView) bool { return strings.Contains(view.Reason, text) })
}

func TestRoutesTakeTheirOwnPathsOnly(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"ROUTES": "/media-stream/,/api/v1/ws"})
	assert.Zero(t, p.Metric(`callgate_calls_total{outcome="connected",route="api/v1/ws"}`))
	for _, target := range []string{"/media-stream", "/media-stream?bot=7", "/api/v1/ws/sales"} {
		carrier := ask(p, upgrade(target))
		offer := fleets.next()
		assert.Equal(t, target, offer.request().RequestURI)
		offer.send(switching)
		carrier.expectStatus(http.StatusSwitchingProtocols)
		converse(carrier, offer.end)
	}
	assert.EqualValues(t, 2, p.Metric(`callgate_calls_total{outcome="connected",route="media-stream"}`))
	for target, status := range map[string]int{
		"/ws/bot": 404, "/api/v1": 404, "/media-streams": 404,
		"/api/v1/ws/../x": 400, "wss://calls.test/media-stream/%2e%2e/x": 400,
	} {
		assert.Equal(t, status, ask(p, upgrade(target)).response().Status, target)
	}
	assert.Empty(t, fleets.offers)
}

func TestAbsoluteFormIsSentOnInOriginForm(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	carrier := ask(p, upgrade("wss://calls.test/ws/bot?a=%2F;b"))
	offer := fleets.next()
	assert.True(t, strings.HasPrefix(offer.head, "GET /ws/bot?a=%2F;b HTTP/1.1\r\nHost: calls.test\r\n"), offer.head)
	offer.send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
}

func TestA101ReachesTheCarrierWithNoLength(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for _, field := range []string{"Content-Length: 0", "Content-Length: 2", "Transfer-Encoding: chunked"} {
		carrier := ask(p, upgrade("/ws/bot"))
		fleets.next().send(withFields(switching, field) + fleetFrame)
		head, err := carrier.readHead()
		require.NoError(t, err)
		assert.Contains(t, head, " 101 ")
		assert.NotContains(t, head, strings.Fields(field)[0])
		carrier.expect(fleetFrame)
	}
}

func TestPlainHTTPFromATrustedBalancer(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{
		"TLS": "off", "TLS_CERT": "", "FORWARDED_FROM": "127.0.0.1,10.0.0.0/8", "PROXY_PROTOCOL_FROM": "127.0.0.0/8", "HTTP_ADDR": "off",
	})
	for peer, want := range map[string][]string{"10.0.0.9": {"203.0.113.7", "https"}, "192.0.2.4": {"192.0.2.4", "http"}} {
		request := upgrade("/ws/bot", "X-Forwarded-For: 198.51.100.9, 203.0.113.7", "X-Forwarded-Proto: https")
		carrier := dialTCP(t, p.HTTPS).send("PROXY TCP4 " + peer + " 127.0.0.1 1 2\r\n" + request + carrierFrame)
		offer := fleets.next()
		header := offer.request().Header
		assert.Equal(t, want, []string{header.Get("X-Forwarded-For"), header.Get("X-Forwarded-Proto")})
		offer.send(switching).expect(carrierFrame)
		carrier.expectStatus(http.StatusSwitchingProtocols)
		converse(carrier, offer.end)
	}
	assert.Equal(t, http.StatusOK, p.API(http.MethodGet, "/readyz", "").Status)
	result := p.Run("check")
	assert.Zero(t, result.Code, result.Stderr)
}

func TestProbesFitABotWithItsOwnHealthRoute(t *testing.T) {
	lab := newLab(t)
	bot := lab.Server(echoBot(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/readyz":
			w.WriteHeader(http.StatusNotFound)
		case r.Host != "bots.test":
			w.WriteHeader(http.StatusMisdirectedRequest)
		case r.Header.Get("Authorization") != "Bearer hunter2":
			w.WriteHeader(http.StatusUnauthorized)
		default:
			_, _ = io.WriteString(w, "ready")
		}
	}))
	env := lab.Defaults()
	env["FLEETS"] = bot.URL
	for _, step := range [][2]string{
		{"CHECK_PATH", "/readyz"}, {"CHECK_HEADERS", "Host: bots.test"},
		{"CHECK_HEADERS", "Host: bots.test, Authorization: Bearer hunter2"}, {"CHECK_EXPECT", "status"},
	} {
		result := harness.Run(t, env, "check")
		assert.NotZero(t, result.Code)
		assert.Contains(t, result.Stdout, "CALLGATE_"+step[0])
		env[step[0]] = step[1]
	}
	assert.Zero(t, harness.Run(t, env, "check").Code)

	env["FLEETS"], env["MAXCONN"] = "", "3"
	p := lab.Serve(env)
	added := p.Run("add-fleet", bot.URL)
	require.Zero(t, added.Code, added.Stderr)
	call := p.Call()
	assert.JSONEq(t, `{"total_capacity":3,"active_calls":1,"available":2,"workers":[{"url":"`+bot.URL+
		`","status":"ok","total_capacity":3,"total_available":2,"worker_calls":1,"workers":[]}]}`,
		p.API(http.MethodGet, "/api/v1/fleet/status", "").Body)
	for _, status := range []int{200, 200, 503} {
		assert.Equal(t, status, p.API(http.MethodPost, "/api/v1/fleet/pick", `{"ttl_seconds":600}`).Status)
	}
	harness.HangUpWhole(t, call)
	assert.NotContains(t, p.Log(), "hunter2")
}

func TestASettingIsNamedOnlyWhileEveryFleetFails(t *testing.T) {
	lab := newLab(t)
	working := lab.Fleet(fleetsim.Options{})
	p := serve(lab, lab.Server(http.NotFoundHandler()).URL+","+working.URL(), nil)
	assert.Equal(t, "/health/fleet answered 404 Not Found", awaitReason(p, "fleet1", "404").Reason)
	working.Die()
	awaitReason(p, "fleet1", "404 Not Found: set CALLGATE_CHECK_PATH")
	p.AwaitLog("CALLGATE_CHECK_PATH")
}

func TestAFleetThatWantsItsOwnHost(t *testing.T) {
	lab := newLab(t)
	bot := lab.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Host != r.Context().Value(http.LocalAddrContextKey).(net.Addr).String() {
			w.WriteHeader(http.StatusMisdirectedRequest)
			return
		}
		echoBot(reportHealthy)(w, r)
	}))
	p := serve(lab, bot.URL, nil)
	ask(p, upgrade("/ws/bot")).expectStatus(http.StatusMisdirectedRequest)
	p.AwaitLog("CALLGATE_FLEET_HOST=own")
	harness.HangUpWhole(t, serve(lab, bot.URL, harness.Env{"FLEET_HOST": "own"}).Call())
}

// demandingFleet takes only the client whose certificate wanted holds.
func demandingFleet(lab *harness.Lab, version uint16, wanted *atomic.Pointer[devca.Cert]) string {
	server := httptest.NewUnstartedServer(echoBot(reportHealthy))
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{lab.Cert.TLS}, MaxVersion: version, ClientAuth: tls.RequireAnyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, wanted.Load().TLS.Certificate[0]) {
				return x509.UnknownAuthorityError{}
			}
			return nil
		},
	}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	lab.T.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestFleetsThatDemandAClientCertificate(t *testing.T) {
	lab := newLab(t)
	var usual, own atomic.Pointer[devca.Cert]
	issue := func(holder *atomic.Pointer[devca.Cert], certFile, keyFile string) {
		cert, err := lab.CA.Issue("ingress.test")
		require.NoError(t, err)
		holder.Store(cert)
		lab.Write(certFile, string(cert.CertPEM))
		lab.Write(keyFile, string(cert.KeyPEM))
	}
	issue(&usual, "usual.pem", "usual.key")
	issue(&own, "own.pem", "own.pem.key")
	fleets := "a=" + demandingFleet(lab, tls.VersionTLS13, &usual) + ",b=" + demandingFleet(lab, tls.VersionTLS12, &usual) +
		",server c " + demandingFleet(lab, tls.VersionTLS13, &own) + " ssl crt " + lab.Dir + "/own.pem"

	without := serve(lab, fleets, nil)
	awaitReason(without, "a", "CALLGATE_FLEET_CERT")
	awaitReason(without, "b", "CALLGATE_FLEET_CERT")
	harness.HangUpWhole(t, without.Call())

	p := serve(lab, fleets, harness.Env{"FLEET_CERT": lab.Dir + "/usual.pem", "FLEET_KEY": lab.Dir + "/usual.key", "MAXCONN": "2"})
	p.AwaitReports()
	before := p.Calls(3)
	issue(&usual, "usual.pem", "usual.key")
	issue(&own, "own.pem", "own.pem.key")
	p.Signal(syscall.SIGHUP)
	p.AwaitLog("reloaded")
	harness.HangUpWhole(t, append(before, p.Calls(3)...)...)
}

func TestAFleetsCertificateMayHaveANegativeSerialNumber(t *testing.T) {
	lab := newLab(t)
	// Go will not issue one. Its signature is then wrong, which "verify none" allows.
	der := bytes.Clone(lab.Cert.TLS.Certificate[0])
	const versionThenInteger = "\xa0\x03\x02\x01\x02\x02"
	serial := bytes.Index(der, []byte(versionThenInteger)) + len(versionThenInteger) + 1
	der[serial] = 0x80
	_, err := x509.ParseCertificate(der)
	require.ErrorContains(t, err, "negative serial number")

	fleet := lab.Fleet(fleetsim.Options{Certificate: &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: lab.Cert.TLS.PrivateKey}})
	p := serve(lab, "server old "+fleet.Addr()+" ssl verify none", nil)
	p.AwaitReports()
	harness.HangUpWhole(t, p.Call())
}

// stockBot has one WebSocket path and no health route.
const stockBot = `from fastapi import FastAPI, WebSocket
app = FastAPI()

@app.websocket("/media-stream")
async def call(ws: WebSocket):
    await ws.accept()
    async for message in ws.iter_text():
        await ws.send_text(message)
`

func TestAStockFastAPIBotNeedsOnlySettings(t *testing.T) {
	lab := newLab(t)
	const python = "/usr/bin/python3" // the one that Debian's packages are for
	if err := exec.Command(python, "-c", "import fastapi, uvicorn, websockets").Run(); err != nil {
		testenv.Missing(t, python+" lacks fastapi, uvicorn or websockets")
	}
	lab.Write("bot.py", stockBot)
	port := harness.SparePort(t)
	bot := harness.StartProgram(t, nil, python, "-m", "uvicorn", "--app-dir", lab.Dir, "--port", strconv.Itoa(port), "bot:app")
	bot.AwaitLog("Uvicorn running")

	p := serve(lab, "http://"+harness.Loopback(port), harness.Env{"ROUTES": "/media-stream", "CHECK_EXPECT": "connect", "MAXCONN": "10"})
	harness.Wait(t, "it is probed", func() bool { return p.Metric("callgate_probe_duration_seconds_count") > 2 })
	ws, _, err := (&websocket.Dialer{TLSClientConfig: lab.TLS()}).Dial("wss://"+p.HTTPS+"/media-stream", nil)
	require.NoError(t, err)
	defer ws.Close()
	const message = `{"event":"connected"}`
	require.NoError(t, ws.WriteMessage(websocket.TextMessage, []byte(message)))
	_, echo, err := ws.ReadMessage()
	require.NoError(t, err)
	assert.Equal(t, message, string(echo))

	bot.Kill()
	awaitHealth(p, "down", "connection refused")
}
