package access_test

import (
	"crypto/tls"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/access"
	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// withCertificateOf returns a caller that has a certificate from the issuer's CA.
func withCertificateOf(issuer, server *harness.Lab) caller {
	config := server.TLS()
	config.Certificates = []tls.Certificate{issuer.Cert.TLS}
	return caller{tls: config}
}

func TestEachConditionAdmitsItsCarrierAndRefusesANearMiss(t *testing.T) {
	inEachRole(t, func(t *testing.T, role string) {
		lab, pbx := harness.NewLab(t), harness.NewLab(t)
		var reached atomic.Int64
		observe := func(r *http.Request, _ []byte) {
			if !strings.HasPrefix(r.URL.Path, "/health") {
				reached.Add(1)
			}
		}
		g := start(lab, role, `
exotel from=198.51.100.0/24 route=/exotel
acme   basic=acme:s3cret
twilio twilio-token=0123456789abcdef
telnyx header=X-Telnyx-Streaming-Auth-Token:abc123
vonage bearer=@`+lab.Write("token", "def456\n")+`
plivo  plivo-token=fedcba9876543210
other  query=key:ghi789
pbx    client-ca=`+pbx.CAFile+`
widget origin=https://www.example.com`, fleetsim.Options{Observe: observe}, harness.Env{"FORWARDED_FROM": "127.0.0.1"})

		twilio, plivo, otherBot := with(), with(), &url.URL{Host: g.HTTPS, Path: "/ws/other"}
		access.SignAsTwilio(twilio.header, otherBot, "0123456789abcdef")
		access.SignAsPlivo(plivo.header, otherBot, "fedcba9876543210", "1")
		nextNetwork := with("X-Forwarded-For: 198.51.100.7, 198.51.101.7")
		nextNetwork.target = "/exotel/bot"
		nearMisses := map[string]caller{
			"exotel: the address 198.51.101.7 is not listed":                    nextNetwork,
			"exotel: the path /ws/bot is not on its route /exotel":              with("X-Forwarded-For: 198.51.100.7"),
			"acme: the Basic user or password is wrong":                         with(basic("acme:s3cre")),
			"twilio: the signature does not match wss://" + g.HTTPS + "/ws/bot": twilio,
			"telnyx: the header X-Telnyx-Streaming-Auth-Token is wrong":         with("X-Telnyx-Streaming-Auth-Token: ABC123"),
			"vonage: the bearer token is wrong":                                 with("Authorization: Bearer def4567"),
			"plivo: the signature does not match wss://" + g.HTTPS + "/ws/bot":  plivo,
			"other: the query parameter key is wrong":                           {target: "/ws/bot?key=ghi78"},
			"pbx: the client certificate is not accepted":                       withCertificateOf(lab, lab),
			`widget: the origin \"https://example.com\" is not listed`:          with("Origin: https://example.com"),
			"the request has no": {},
		}
		for reason, c := range nearMisses {
			assert.Equal(t, http.StatusUnauthorized, g.status(c), reason)
			g.AwaitLog(reason)
		}
		assert.Zero(t, reached.Load(), "requests that reached a fleet")
		assert.Zero(t, g.Metric("callgate_queue_wait_seconds_count"), "calls that asked for a slot")
		assert.EqualValues(t, len(nearMisses), g.Metric(`callgate_access_refusals_total{mode="enforce",reason="no_match"}`))

		refusal := g.send(http.MethodPost, "/ws/bot", caller{})
		assert.JSONEq(t, `{"error":"not_allowed"}`, refusal.Body)
		assert.Equal(t, `Basic realm="calls"`, refusal.Header.Get("WWW-Authenticate"))
		assert.Equal(t, http.StatusOK, g.send(http.MethodGet, "/haproxy-health", caller{}).Status)

		for carrier, args := range map[string][]string{
			"exotel": {"/exotel/bot", "-H", "X-Forwarded-For: 198.51.100.7"},
			"acme":   {"/ws/bot", "--basic", "acme:s3cret"},
			"twilio": {"/ws/bot", "--twilio-token", "0123456789abcdef"},
			"telnyx": {"/ws/bot", "-H", "X-Telnyx-Streaming-Auth-Token: abc123"},
			"vonage": {"/ws/bot", "--bearer", "@" + lab.Dir + "/token"},
			"plivo":  {"/ws/bot?b=2&a=1", "--plivo-token", "fedcba9876543210"},
			"other":  {"/ws/bot?key=ghi789"},
			"pbx":    {"/ws/bot", "--cert", pbx.CertFile},
			"widget": {"/ws/bot", "--origin", "https://www.example.com"},
		} {
			g.AwaitCalls(0)
			result := g.Run(append([]string{"loadtest", "wss://" + g.HTTPS + args[0], "--ca", lab.CAFile, "-n", "1", "-d", "20ms"}, args[1:]...)...)
			require.Zero(t, result.Code, "%s: %s%s", carrier, result.Stdout, result.Stderr)
			g.AwaitLog(`"carrier":"` + carrier + `"`)
		}
	})
}

func TestAForwardedAddressCountsOnlyFromATrustedProxy(t *testing.T) {
	t.Parallel()
	g := serve(t, "", harness.Env{"CARRIERS": "exotel from=198.51.100.7; local from=127.0.0.1 route=/exotel"})
	assert.Equal(t, http.StatusForbidden, g.status(with("X-Forwarded-For: 198.51.100.7", "X-Real-IP: 198.51.100.7")))
	assert.Equal(t, http.StatusSwitchingProtocols, g.status(caller{target: "/exotel/bot"}))
}

func TestAHostGuardsItsPosts(t *testing.T) {
	t.Parallel()
	var authorizations atomic.Int64
	g := start(harness.NewLab(t), "host", "api bearer=abc123", fleetsim.Options{Observe: func(r *http.Request, _ []byte) {
		if r.Method != http.MethodGet && assert.Equal(t, "Bearer abc123", r.Header.Get("Authorization")) {
			authorizations.Add(1)
		}
	}}, nil)
	for _, path := range []string{"/attach", "//ATTACH/", "/livekit/dialout", "/livekit/widget", "/livekit/dispatch", "/anything"} {
		assert.Equal(t, http.StatusForbidden, g.send(http.MethodPost, path, with("Authorization: Bearer abc12")).Status, path)
	}
	assert.Equal(t, http.StatusForbidden, g.send(http.MethodPut, "/attach", caller{}).Status)
	assert.Equal(t, http.StatusOK, g.send(http.MethodGet, "/health/fleet", caller{}).Status)

	assert.Equal(t, http.StatusOK, g.send(http.MethodPost, "/attach", with("Authorization: Bearer abc123")).Status)
	assert.EqualValues(t, 1, authorizations.Load())
	g.AwaitLog(`"carrier":"api"`)
	g.awaitCarrierCalls("api", 0)
}

func TestOneListServesTheIngressAndTheHostBehindIt(t *testing.T) {
	t.Parallel()
	const carriers = "twilio twilio-token=abc123\nexotel from=198.51.100.7"
	lab := harness.NewLab(t)
	host := start(lab, "host", carriers, fleetsim.Options{}, harness.Env{"TRUSTED_PROXIES": "127.0.0.1"})
	ingress := &gate{Process: lab.Serve(harness.Env{
		"FLEETS": host.HTTPS, "CARRIERS_FILE": host.Env["CARRIERS_FILE"], "FORWARDED_FROM": "127.0.0.1",
	})}
	twilio := with()
	access.SignAsTwilio(twilio.header, &url.URL{Host: ingress.HTTPS, Path: "/ws/bot"}, "abc123")
	harness.HangUpWhole(t, ingress.call(twilio), ingress.call(with("X-Forwarded-For: 198.51.100.7")))
	assert.Equal(t, http.StatusForbidden, host.status(caller{}))
}

func TestASilentCallerIsEndedAndATalkingOneIsNot(t *testing.T) {
	inEachRole(t, func(t *testing.T, role string) {
		g := start(harness.NewLab(t), role, "", fleetsim.Options{}, harness.Env{"FIRST_MESSAGE_TIMEOUT": "2s"})
		talking := g.call(caller{})
		silent, response, err := (&websocket.Dialer{TLSClientConfig: g.TLS()}).Dial(g.URL(), nil)
		require.NoError(t, err)
		defer response.Body.Close()
		defer silent.Close()
		require.NoError(t, silent.WriteMessage(websocket.PingMessage, nil))
		require.NoError(t, silent.SetReadDeadline(time.Now().Add(harness.Patience)))

		_, _, err = silent.ReadMessage()
		assert.True(t, websocket.IsCloseError(err, websocket.ClosePolicyViolation), "%v", err)
		g.AwaitCalls(1)
		harness.HangUpWhole(t, talking)
	})
}
