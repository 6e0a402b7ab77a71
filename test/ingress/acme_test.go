package ingress

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
	"callgate/test/testenv/nameserver"
)

const (
	domain = "calls.test"

	// The ingress's ports, on an address of the test's own.
	httpPort, httpsPort = 5002, 5001
)

// pebble is a real ACME authority, for which every name leads to one loopback address.
type pebble struct {
	directory string
	roots     *x509.CertPool
	stop      func()
}

func startPebble(t *testing.T, lab *harness.Lab, addr netip.Addr, validateHTTP, validateTLS int) pebble {
	t.Helper()
	program := testenv.Program(t, "pebble")
	cert, err := lab.CA.Issue("localhost", addr.String())
	require.NoError(t, err)
	certFile := filepath.Join(lab.Dir, "pebble.pem")
	require.NoError(t, cert.WriteCombined(certFile))
	config := lab.Write("pebble.json", fmt.Sprintf(`{"pebble": {
		"listenAddress": "%[1]s:14000", "managementListenAddress": "%[1]s:15000",
		"certificate": %[2]q, "privateKey": %[2]q, "keyAlgorithm": "ecdsa", "httpPort": %[3]d, "tlsPort": %[4]d
	}}`, addr, certFile, validateHTTP, validateTLS))
	names := nameserver.Start(t)
	names.Set("*", addr.String())

	var log bytes.Buffer
	command := exec.Command(program, "-config", config, "-dnsserver", names.Addr)
	command.Env = []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"}
	command.Stdout, command.Stderr = &log, &log
	require.NoError(t, command.Start())
	authority := pebble{directory: "https://" + netip.AddrPortFrom(addr, 14000).String() + "/dir", roots: x509.NewCertPool()}
	authority.stop = sync.OnceFunc(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
	t.Cleanup(func() {
		if authority.stop(); t.Failed() {
			t.Log(log.String())
		}
	})

	fetch := func(url string) (body string) {
		request, err := http.NewRequest(http.MethodGet, url, nil)
		require.NoError(t, err)
		harness.Wait(t, "Pebble listens", func() bool {
			response, err := lab.Do(request)
			body = response.Body
			return err == nil
		})
		return body
	}
	fetch(authority.directory)
	root := fetch("https://" + netip.AddrPortFrom(addr, 15000).String() + "/roots/0")
	require.True(t, authority.roots.AppendCertsFromPEM([]byte(root)))
	return authority
}

func TestIssuedCertificateServesWithoutSNIAndOutlastsARestart(t *testing.T) {
	t.Parallel()
	// Validating both kinds of challenge on one port leaves one that can succeed.
	for challenge, port := range map[string]int{"TLS-ALPN-01": httpsPort, "HTTP-01": httpPort} {
		t.Run(challenge, func(t *testing.T) {
			lab, addr := newLab(t), ownAddress(t)
			authority := startPebble(t, lab, addr, port, port)
			_, fleets := lab.Fleets(1)
			env := patient(fleets, harness.Env{
				"TLS_CERT": "", "DOMAINS": domain, "ACME_DIRECTORY": authority.directory, "ACME_CA": lab.CAFile,
				"HTTPS_ADDR": fmt.Sprint(addr, ":", httpsPort), "HTTP_ADDR": fmt.Sprint(addr, ":", httpPort),
				"STATE_DIR": harness.ShortDir(t),
			})
			p := lab.Serve(env)

			// No client has connected yet, so the order was placed at the start.
			harness.Wait(t, "a certificate is stored", func() bool {
				stored, _ := filepath.Glob(filepath.Join(env["STATE_DIR"], "certs", domain))
				return len(stored) > 0
			})
			carrier := dialTLS(p, &tls.Config{ServerName: domain, RootCAs: authority.roots}).send(upgrade("/ws/bot"))
			carrier.expectStatus(http.StatusSwitchingProtocols)
			issued := state(carrier).PeerCertificates[0]
			assert.True(t, servedWithoutSNI(p)[0].Equal(issued))

			p.Kill()
			authority.stop()
			assert.True(t, servedWithoutSNI(lab.Serve(env))[0].Equal(issued))
		})
	}
}
