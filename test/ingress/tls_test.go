package ingress

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func state(e *end) tls.ConnectionState {
	conn, ok := e.Conn.(*tls.Conn)
	require.True(e.t, ok)
	return conn.ConnectionState()
}

// servedWithoutSNI returns the chain that a hello with no name gets.
func servedWithoutSNI(p *harness.Process) []*x509.Certificate {
	p.T.Helper()
	client := dialTLS(p, &tls.Config{InsecureSkipVerify: true})
	defer client.Close()
	return state(client).PeerCertificates
}

func TestNoCarriersTLSStackIsTurnedAway(t *testing.T) {
	lab := newLab(t)
	cert, err := lab.CA.IssueRSA("localhost", "127.0.0.1")
	require.NoError(t, err)
	require.NoError(t, cert.WriteCombined(lab.CertFile))
	_, fleets := lab.Fleets(1)
	p := serve(lab, fleets, nil)

	only := func(suite uint16) func(*tls.Config) {
		return func(c *tls.Config) { c.MaxVersion, c.CipherSuites = tls.VersionTLS12, []uint16{suite} }
	}
	for name, adjust := range map[string]func(*tls.Config){
		"h2 offered":       func(c *tls.Config) { c.NextProtos = []string{"h2", "http/1.1"} },
		"no SNI":           func(c *tls.Config) { c.ServerName = "127.0.0.1" }, // an address is never sent as one
		"RSA key exchange": only(tls.TLS_RSA_WITH_AES_128_GCM_SHA256),
		"CBC":              only(tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256),
	} {
		config := lab.TLS()
		adjust(config)
		carrier := dialTLS(p, config).send(upgrade("/ws/bot"))
		assert.NotEqual(t, "h2", state(carrier).NegotiatedProtocol)
		require.Equal(t, http.StatusSwitchingProtocols, carrier.response().Status, name)
		carrier.send(carrierFrame).expect(fleetFrame)
	}
}

func TestTLSBefore12IsRefused(t *testing.T) {
	p := serve(newLab(t), "", nil)
	config := p.TLS()
	config.MinVersion, config.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	assert.ErrorContains(t, tls.Client(dialTCP(t, p.HTTPS).Conn, config).Handshake(), "protocol version not supported")
}

func TestChangedCertificateIsSwappedInAndABadOneIgnored(t *testing.T) {
	lab := newLab(t)
	certFile, keyFile := filepath.Join(lab.Dir, "chain.pem"), filepath.Join(lab.Dir, "key.pem")
	require.NoError(t, lab.Cert.WriteFiles(certFile, keyFile))
	p, fleets := stage(lab, 1, harness.Env{"TLS_CERT": certFile, "TLS_KEY": keyFile})
	carrier, fleet := fleets.connect(p)
	renewed, err := lab.CA.Issue("localhost")
	require.NoError(t, err)

	lab.Write("chain.pem", string(renewed.CertPEM)) // with the old key
	p.AwaitLog("the old one goes on serving")
	assert.True(t, servedWithoutSNI(p)[0].Equal(lab.Cert.TLS.Leaf))

	lab.Write("key.pem", string(renewed.KeyPEM))
	harness.Wait(t, "the new certificate is served", func() bool { return servedWithoutSNI(p)[0].Equal(renewed.TLS.Leaf) })
	assert.Positive(t, p.Metric("callgate_certificate_failures_total"))
	converse(carrier, fleet)
}
