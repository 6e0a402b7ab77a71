package ingress

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func number(t *testing.T, text string) int {
	t.Helper()
	n, err := strconv.Atoi(text)
	require.NoError(t, err)
	return n
}

func TestCallLogsOneLineWhenItEnds(t *testing.T) {
	p, fleets := stage(newLab(t), 1, nil)
	carrier := ask(p, upgrade("/exotel/b%C3%B6t/deeper?a=1"))
	offer := fleets.next()
	offer.send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	converse(carrier, offer.end)
	id := offer.request().Header.Get("X-Request-Id")
	assert.NotContains(t, p.Log(), id)

	require.NoError(t, carrier.Close())
	offer.expectEnd()
	_ = offer.Close() // the other end has gone already
	line := awaitEnded(p, 1)[0]
	assert.Subset(t, line, harness.Line{
		"id": id, "caller": "127.0.0.1", "route": "exotel", "bot": "böt", "fleet": "fleet1", "status": "101",
		"tries": "1", "bytes_in": strconv.Itoa(len(carrierFrame)), "bytes_out": strconv.Itoa(len(fleetFrame)),
		"reason": "carrier closed",
	})
	assert.LessOrEqual(t, number(t, line["wait_ms"]), number(t, line["duration_ms"]))
}

func TestQueryStringsAndCredentialsAppearNowhere(t *testing.T) {
	p, fleets := stage(newLab(t), 1, harness.Env{"LOG_LEVEL": "debug"})
	secrets := []string{"Authorization: Bearer s3cret", "Cookie: id=s3cret", "X-Twilio-Signature: s3cret"}
	request := upgrade("/ws/bot?token=s3cret", secrets...)

	live := ask(p, request)
	fleet := fleets.next().send(switching)
	live.expectStatus(http.StatusSwitchingProtocols)
	for answer, status := range map[string]int{
		reply(http.StatusForbidden, request): http.StatusForbidden,
		// What is no HTTP server may well repeat what it was sent.
		request: http.StatusBadGateway,
		"HTTP/1.1 400 Bad Request\r\ncannot parse /ws/bot?token=s3cret\r\n\r\n": http.StatusBadGateway,
	} {
		carrier := ask(p, request)
		fleets.next().send(answer)
		carrier.expectStatus(status)
	}
	ask(p, get("/ws/bot?token=s3cret")).expectStatus(http.StatusUpgradeRequired)
	ask(p, upgrade("/ws/%zz?token=s3cret", secrets...)).expectStatus(http.StatusBadRequest)

	for _, path := range []string{"/metrics", "/api/v1/calls", "/api/v1/fleets", "/stats", "/stats;csv"} {
		response := p.API(http.MethodGet, path, "")
		assert.Equal(t, http.StatusOK, response.Status, path)
		assert.NotContains(t, response.Body, "s3cret", path)
	}
	require.NoError(t, live.Close())
	_ = fleet.Close()
	awaitEnded(p, 6)
	assert.NotContains(t, p.Log(), "s3cret")
}

func TestBotIDCannotForgeALineOfTheLog(t *testing.T) {
	p := serve(newLab(t), "", nil)
	ask(p, upgrade("/ws/a%0A%22%1B[2J")).expectStatus(http.StatusServiceUnavailable)
	assert.Equal(t, "a\n\"\x1b[2J", awaitEnded(p, 1)[0]["bot"])
	assert.NotContains(t, p.Log(), "\x1b")
}
