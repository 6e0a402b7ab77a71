package ingress

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func get(target string) string {
	return "GET " + target + " HTTP/1.1\r\nHost: calls.example.com\r\n\r\n"
}

func TestUpgradesOnBothRoutesAreRelayed(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for _, target := range []string{
		"/ws/bot", "/exotel/bot", "/ws/bot/a/b/", "/exotel/bot//a", "/ws/v1..2/.a?next=/../b",
		"/ws", "/ws?sample-rate=16000", "/ws/", "/ws//bot", "/exotel",
	} {
		carrier := ask(p, upgrade(target))
		offer := fleets.next()
		assert.Equal(t, target, offer.request().RequestURI)
		offer.send(switching)
		carrier.expectStatus(http.StatusSwitchingProtocols)
		converse(carrier, offer.end)
	}
}

func TestOtherRequestsOnCallRoutesGet426AndTakeNoSlot(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"MAXCONN": "1", "QUEUE_TIMEOUT": never})
	carrier, _ := fleets.connect(p) // a request that wanted a slot would now wait
	for name, request := range map[string]string{
		"GET":            get("/ws/bot"),
		"GET for Exotel": get("/exotel/bot/deeper"),
		"POST":           strings.Replace(upgrade("/ws/bot"), "GET", "POST", 1),
		"HTTP/1.0":       strings.Replace(upgrade("/ws/bot"), "HTTP/1.1", "HTTP/1.0", 1),
		"no Connection":  withFields(get("/ws/bot"), "Upgrade: websocket"),
		"no Upgrade":     withFields(get("/ws/bot"), "Connection: Upgrade"),
		"h2c":            withFields(get("/ws/bot"), "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"),
	} {
		response := ask(p, request).response()
		assert.Equal(t, http.StatusUpgradeRequired, response.Status, name)
		assert.Equal(t, "websocket", response.Header.Get("Upgrade"), name)
	}
	assert.Empty(t, fleets.offers)
	require.NoError(t, carrier.Close())
}

func TestHealthRouteAnswersOnBothListeners(t *testing.T) {
	p := serve(newLab(t), "", nil)
	for _, client := range []*end{ask(p, get("/haproxy-health")), dialTCP(t, p.HTTP).send(get("/haproxy-health"))} {
		response := client.response()
		assert.Equal(t, http.StatusOK, response.Status)
		assert.Equal(t, "ok", response.Body)
	}
}

func TestEverythingElseGets404(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for _, path := range []string{
		"/", "/attach", "/livekit/dialout", "/health/fleet", "/metrics", "/stats", "/api/v1/fleets",
		"/wsx", "/wsx/bot", "/WS/bot", "//ws/bot", "/haproxy-health/x",
	} {
		for _, request := range []string{get(path), upgrade(path), strings.Replace(get(path), "GET", "POST", 1)} {
			assert.Equal(t, http.StatusNotFound, ask(p, request).response().Status, request)
			assert.Equal(t, http.StatusNotFound, dialTCP(t, p.HTTP).send(request).response().Status, request)
		}
	}
	dialTCP(t, p.HTTP).send(upgrade("/ws/bot")).expectStatus(http.StatusNotFound)
	fleets.expectNoOffer(p)
}

func TestPathsThatLeaveTheRouteReachNoFleet(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	for _, target := range []string{
		"/ws/../attach", "/ws/%2e%2e/attach", "/ws/..%2Fattach", "/exotel/bot/../../attach",
		"/ws/.%2E/attach", "/ws/%252e%252e/attach", "/ws/..%5Cattach", "/ws/..;x/attach", "/ws/bot/%2e%2e",
	} {
		response := ask(p, upgrade(target)).response()
		assert.Equal(t, http.StatusBadRequest, response.Status, target)
		assert.Empty(t, response.Header.Get("Location"), target)
	}
	fleets.expectNoOffer(p)
}

func TestUpgradeWithABodyReachesNoFleet(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	ask(p, upgrade("/ws/bot", "Content-Length: 2")+"{}").expectStatus(http.StatusBadRequest)
	ask(p, upgrade("/ws/bot", "Transfer-Encoding: chunked")+"0\r\n\r\n").expectStatus(http.StatusBadRequest)
	fleets.expectNoOffer(p)
}

func TestChallengesGoToCertbotFromTheHTTPListenerOnly(t *testing.T) {
	lab := newLab(t)
	certbot := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write([]byte("proof of " + r.Host + r.URL.Path))
	}))
	defer certbot.Close()
	p := serve(lab, "", harness.Env{"CERTBOT_ADDR": certbot.Listener.Addr().String()})

	const path = "/.well-known/acme-challenge/a-Token_1"
	response := dialTCP(t, p.HTTP).send(get(path)).response()
	assert.Equal(t, http.StatusOK, response.Status)
	assert.Equal(t, "proof of calls.example.com"+path, response.Body)
	ask(p, get(path)).expectStatus(http.StatusNotFound)
	dialTCP(t, p.HTTP).send(get("/.well-known/acme-challenge/../../attach")).expectStatus(http.StatusNotFound)
}
