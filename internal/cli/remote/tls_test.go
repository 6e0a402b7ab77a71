package remote

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/config"
)

func TestTheCopyOfAnEarlierDirectorysCertificateIsTrusted(t *testing.T) {
	t.Parallel()
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	s := &config.Settings{StateDir: t.TempDir(), Domains: []string{"calls.test"}}
	served := tls.ConnectionState{PeerCertificates: []*x509.Certificate{server.Certificate()}}
	require.Error(t, adminTLS(s, "127.0.0.1").VerifyConnection(served))

	dir, text := filepath.Join(s.StateDir, "certs"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	require.NoError(t, os.Mkdir(dir, 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "calls.test+from-0123456789ab"), text, 0o600))
	assert.NoError(t, adminTLS(s, "127.0.0.1").VerifyConnection(served))
}
