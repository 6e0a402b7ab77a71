package api

import (
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheWrongSchemeNamesTheSetting(t *testing.T) {
	t.Parallel()
	plain, secure := httptest.NewServer(http.NotFoundHandler()), httptest.NewTLSServer(http.NotFoundHandler())
	defer plain.Close()
	defer secure.Close()
	for _, url := range []string{"https://" + plain.Listener.Addr().String(), "http://" + secure.Listener.Addr().String()} {
		assert.ErrorContains(t, (&Client{URL: url}).Ping(t.Context()), "CALLGATE_ADMIN_TLS", url)
	}
}

func TestAListenerWithNoCertificateIsAliveButNotReady(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Listener = tls.NewListener(server.Listener, &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return nil, errors.New("none yet") },
	})
	server.Start()
	defer server.Close()
	client := &Client{URL: "https://" + server.Listener.Addr().String()}
	assert.NoError(t, client.Ping(t.Context()), "a restart would not bring a certificate")
	assert.ErrorContains(t, client.Ready(t.Context()), "has no certificate yet")
}
