package api

import (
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
