package devca_test

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/devca"
)

func newCA(t *testing.T) *devca.CA {
	t.Helper()
	ca, err := devca.New()
	require.NoError(t, err)
	return ca
}

func TestCertificateHoldsOnlyForItsHostsAndItsCA(t *testing.T) {
	t.Parallel()
	ca := newCA(t)
	for algorithm, issue := range map[x509.PublicKeyAlgorithm]func(...string) (*devca.Cert, error){
		x509.ECDSA: ca.Issue,
		x509.RSA:   ca.IssueRSA,
	} {
		cert, err := issue("calls.test", "127.0.0.1")
		require.NoError(t, err)
		verify := func(host string, ca *devca.CA) error {
			_, err := cert.TLS.Leaf.Verify(x509.VerifyOptions{DNSName: host, Roots: ca.Pool()})
			return err
		}
		assert.Equal(t, algorithm, cert.TLS.Leaf.PublicKeyAlgorithm)
		assert.NoError(t, verify("calls.test", ca))
		assert.NoError(t, verify("127.0.0.1", ca))
		assert.Error(t, verify("other.test", ca))
		assert.Error(t, verify("calls.test", newCA(t)))
	}
	_, err := ca.Issue()
	assert.ErrorContains(t, err, "at least one name")
}

func TestFilesLoadAndVerify(t *testing.T) {
	t.Parallel()
	dir, ca := t.TempDir(), newCA(t)
	path := func(name string) string { return filepath.Join(dir, name) }
	cert, err := ca.Issue("calls.test")
	require.NoError(t, err)
	require.NoError(t, ca.WriteFile(path("ca")))
	require.NoError(t, cert.WriteFiles(path("cert"), path("key")))
	require.NoError(t, cert.WriteCombined(path("both")))

	caPEM, err := os.ReadFile(path("ca"))
	require.NoError(t, err)
	roots := x509.NewCertPool()
	require.True(t, roots.AppendCertsFromPEM(caPEM))
	for certFile, keyFile := range map[string]string{"cert": "key", "both": "both"} {
		pair, err := tls.LoadX509KeyPair(path(certFile), path(keyFile))
		require.NoError(t, err)
		_, err = pair.Leaf.Verify(x509.VerifyOptions{DNSName: "calls.test", Roots: roots})
		assert.NoError(t, err)
	}
}
