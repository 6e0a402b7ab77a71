package config

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRoutesAndTheNameServerGetOneSpelling(t *testing.T) {
	t.Parallel()
	s, _, err := Load(Serve, "", environ("ROUTES=/media-stream/, /, /api/v1.2/ws,/media-stream", "DNS_SERVER=::1", "CHECK_EXPECT=Status"))
	require.NoError(t, err)
	assert.Equal(t, []string{"/media-stream", "/", "/api/v1.2/ws"}, s.Routes)
	assert.Equal(t, "[::1]:53", s.DNSServer)
	assert.Equal(t, "status", s.CheckExpect)
}

func TestCheckHeadersAreSplitOnlyWhereANameFollows(t *testing.T) {
	t.Parallel()
	for written, want := range map[string][]string{
		"authorization:Bearer a, Host: bots.test:8443": {"Authorization: Bearer a", "Host: bots.test:8443"},
		"A: 1\r\n  B: 2,\n":                            {"A: 1", "B: 2"},
		"A:,B:,C: 3":                                   {"A: ", "B: ", "C: 3"},
		"Accept: text/plain, */*":                      {"Accept: text/plain, */*"},
		"Link: http://a, http://b,X-Path:/":            {"Link: http://a, http://b", "X-Path: /"},
	} {
		s, _, err := Load(Serve, "", environ("CHECK_HEADERS="+written))
		require.NoError(t, err, written)
		assert.Equal(t, want, s.CheckHeaders)
	}
}

func TestMistakesInRoutesAndProbesAreNamed(t *testing.T) {
	t.Parallel()
	for want, settings := range map[string][]string{
		"expected a path such as /media-stream": {"ROUTES=ws"},
		"dot segment":                           {"ROUTES=/ws/../attach"},
		"escape":                                {"ROUTES=/ws/%2e%2e"},
		"remove the *":                          {"ROUTES=/ws/*"},
		"expected 1 to 100 paths":               {"ROUTES=,"},
		"expected a path such as /healthz":      {"CHECK_PATH=/a b"},
		"header 1: expected Name: value":        {"CHECK_HEADERS=Bearer hunter2"},
		"remove Content-Length":                 {"CHECK_HEADERS=A: hunter2, content-length: 5"},
		"a name server's host:port":             {"DNS_SERVER=:53"},
		"without CALLGATE_FLEET_CERT":           {"FLEET_KEY=key.pem"},
		"CHECK_EXPECT=connect reads none":       {"MAXCONN=auto", "CHECK_EXPECT=connect"},
	} {
		_, _, err := Load(Serve, "", environ(settings...))
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestWithoutTLSNoCertificateIsUsed(t *testing.T) {
	t.Parallel()
	s, warnings, err := Load(Serve, "", environ("TLS=OFF", "HTTPS_ADDR=:80"))
	require.NoError(t, err)
	assert.False(t, s.ServesTLS())
	assert.Empty(t, s.TLSCert)
	assert.Empty(t, s.HTTPAddr, "calls have its port")
	require.Len(t, warnings, 1)
	assert.Contains(t, warnings[0], "CALLGATE_TLS_CERT are ignored")
}
