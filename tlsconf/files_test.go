package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestNoCarriersStackIsTurnedAway(t *testing.T) {
	t.Parallel()
	ec, rsa := fresh(t, x509.ECDSA), fresh(t, x509.RSA)
	r := start(t, Options{CertFile: writeFile(t, ec.combined()+rsa.combined())})

	assert.True(t, r.serves(&tls.Config{}, ec), "no SNI")
	assert.True(t, r.serves(&tls.Config{ServerName: "other.example"}, ec), "an unknown name")
	assert.True(t, r.serves(onlySuite(tls.TLS_RSA_WITH_AES_128_GCM_SHA256), rsa))
	assert.True(t, r.serves(onlySuite(tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256), rsa))

	state, err := r.handshake(&tls.Config{NextProtos: []string{"h2", "http/1.1"}})
	require.NoError(t, err)
	assert.Equal(t, "http/1.1", state.NegotiatedProtocol)

	_, err = r.handshake(&tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11})
	assert.ErrorContains(t, err, "protocol version")
}

func TestChainIsServedInOrderHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	root := issue(t, "root", x509.ECDSA, day, nil)
	middle := issue(t, "middle", x509.ECDSA, day, &root)
	leaf := issue(t, domain, x509.ECDSA, day, &middle)
	chain := leaf.certPEM + middle.certPEM + root.certPEM
	beside := writeFile(t, chain)
	require.NoError(t, os.WriteFile(beside+".key", []byte(leaf.keyPEM), 0o600))

	for name, opts := range map[string]Options{
		"shuffled":    {CertFile: writeFile(t, root.certPEM+leaf.combined()+middle.certPEM+leaf.certPEM)},
		"no line end": {CertFile: writeFile(t, strings.TrimSpace(chain)+leaf.keyPEM)},
		"windows":     {CertFile: writeFile(t, "\ufeff"+strings.ReplaceAll(chain+leaf.keyPEM, "\n", "\r\n  "))},
		"key file":    {CertFile: writeFile(t, chain), KeyFile: writeFile(t, leaf.keyPEM)},
		"key beside":  {CertFile: beside},
	} {
		r := start(t, opts)
		state, err := r.handshake(&tls.Config{})
		require.NoError(t, err, name)
		var names []string
		for _, cert := range state.PeerCertificates {
			names = append(names, cert.Subject.CommonName)
		}
		assert.Equal(t, []string{domain, "middle", "root"}, names, name)
		assert.Equal(t, map[string]time.Time{domain: leaf.leaf.NotAfter}, r.Expiry())
	}
}

func TestBadFileIsExplainedAndTheOldCertificateServes(t *testing.T) {
	t.Parallel()
	old, other := fresh(t, x509.ECDSA), fresh(t, x509.ECDSA)
	path := writeFile(t, old.combined())
	r := start(t, Options{CertFile: path})
	for want, text := range map[string]string{
		"no PEM certificate": "",
		"no private key":     other.certPEM,
		"does not match":     other.certPEM + old.keyPEM,
		"cut short":          other.combined() + old.certPEM[:200],
		"encrypted":          other.certPEM + strings.ReplaceAll(other.keyPEM, "PRIVATE", "ENCRYPTED PRIVATE"),
		"expired":            issue(t, domain, x509.ECDSA, -day, nil).combined(),
		"not valid before":   issue(t, domain, x509.ECDSA, 91*day, nil).combined(),
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		assert.ErrorContains(t, r.Reload(), want)
		assert.True(t, r.serves(&tls.Config{}, old), want)
	}
}

func TestChangedFileIsNoticed(t *testing.T) {
	t.Parallel()
	path := writeFile(t, fresh(t, x509.ECDSA).combined())
	r := start(t, Options{CertFile: path})

	require.NoError(t, os.WriteFile(path, []byte("half"), 0o600))
	assert.Contains(t, r.awaitFailure(t), "the old one goes on serving")

	renewed := fresh(t, x509.ECDSA)
	require.NoError(t, os.WriteFile(path, []byte(renewed.combined()), 0o600))
	assert.Eventually(t, func() bool { return r.serves(&tls.Config{}, renewed) }, maxWait, poll)
}

func TestOnlyChallengesReachCertbot(t *testing.T) {
	t.Parallel()
	const base = "http://" + domain + "/.well-known/acme-challenge/"
	certbot := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "http://", r.Host, r.RequestURI)
	}))
	defer certbot.Close()
	r := start(t, Options{CertFile: writeFile(t, fresh(t, x509.ECDSA).combined()), CertbotAddr: certbot.Listener.Addr().String()})

	assert.Equal(t, base+"a-B_1", r.get(base+"a-B_1?q").Body.String())
	for _, token := range []string{"", "..", "../../admin", "%2e%2e"} {
		assert.Equal(t, http.StatusNotFound, r.get(base+token).Code, token)
	}
}
