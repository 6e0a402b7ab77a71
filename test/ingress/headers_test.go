package ingress

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestUpgradeIsRecognisedInAnyCaseAndAmongOtherTokens(t *testing.T) {
	lab := newLab(t)
	_, fleets := lab.Fleets(1)
	p := serve(lab, fleets, nil)
	request := strings.NewReplacer(
		"Connection: Upgrade", "connection: keep-alive, Upgrade",
		"Upgrade: websocket", "upgrade: WebSocket",
	).Replace(upgrade("/ws/bot"))

	carrier := ask(p, request)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	carrier.send(carrierFrame).expect(fleetFrame)
}

func TestWebSocketFieldsKeepTheRFCsSpellingBothWays(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	negotiated := []string{"Sec-WebSocket-Protocol: audio.drachtio.org", "Sec-WebSocket-Extensions: permessage-deflate"}
	request, response := upgrade("/ws/bot", negotiated...), withFields(switching, negotiated...)

	carrier := ask(p, request)
	offer := fleets.next()
	assert.Subset(t, strings.Split(offer.head, "\r\n"), strings.Split(request, "\r\n"))
	offer.send(response)
	head, err := carrier.readHead()
	require.NoError(t, err)
	assert.ElementsMatch(t, strings.Split(response, "\r\n"), strings.Split(head, "\r\n"))
}

func TestTargetHostAndSignaturesArriveUnchanged(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	request := upgrade("/exotel/b%C3%B6t/?sample-rate=16000;b=2&c=%2F&d=%zz&e=+91",
		"Authorization: Basic dXNlcjpwYXNz", "X-Twilio-Signature: Zm9v+YmFy/==", "X-Twice: 1", "X-Twice: 2")
	ask(p, request)
	offer := fleets.next()
	assert.Subset(t, strings.Split(offer.head, "\r\n"), strings.Split(request, "\r\n"))
	assert.Equal(t, []string{"1", "2"}, offer.request().Header["X-Twice"])
	assert.NotContains(t, offer.head, "User-Agent")
}

func TestFleetSeesTheRealPeerWhateverTheCarrierClaims(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	ask(p, upgrade("/ws/bot",
		"X-Forwarded-For: 203.0.113.9", "x-forwarded-for: 203.0.113.10", "X-Real-IP: 203.0.113.9",
		"X-Forwarded-Proto: http", "X-Request-Id: 0123456789abcdef", "Connection: X-Real-IP, X-Request-Id"))
	header := fleets.next().request().Header
	assert.Equal(t, []string{"127.0.0.1"}, header.Values("X-Forwarded-For"))
	assert.Equal(t, []string{"127.0.0.1"}, header.Values("X-Real-IP"))
	assert.Equal(t, []string{"https"}, header.Values("X-Forwarded-Proto"))
	assert.Len(t, header.Values("X-Request-Id"), 1)
	assert.NotEqual(t, "0123456789abcdef", header.Get("X-Request-Id"))
}

func TestHopByHopFieldsStayBehind(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	ask(p, upgrade("/ws/bot", "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5", "Proxy-Authorization: Basic eDp5"))
	assert.NotRegexp(t, "X-Hop|Keep-Alive|Proxy-Authorization", fleets.next().head)
}
