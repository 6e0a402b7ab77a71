// Package certificates_test runs the built binary against Pebble, a real ACME authority.
package certificates_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv/nameserver"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	domain = "calls.example.test"
	day    = 24 * time.Hour

	// The starts of Pebble's paths.
	orders, validations, issuances = "/order-plz", "/chalZ/", "/finalize-order/"
)

// pebble is an authority behind a proxy that counts its requests and can refuse orders.
type pebble struct {
	lab       *harness.Lab
	directory string

	mu     sync.Mutex
	paths  []string
	refuse http.HandlerFunc
}

type pebbleOptions struct {
	// unresolved makes it validate, and find no address. Otherwise every name passes.
	unresolved bool
	life       time.Duration
	config     string // more members of its configuration, each with a comma after it
}

func startPebble(lab *harness.Lab, options pebbleOptions) *pebble {
	t := lab.T
	t.Helper()
	if options.life == 0 {
		options.life = 90 * day
	}
	port := harness.SparePort(t)
	config := lab.Write(fmt.Sprint("pebble", port, ".json"), fmt.Sprintf(`{"pebble": {%s
		"listenAddress": %q, "certificate": %q, "privateKey": %[3]q, "keyAlgorithm": "ecdsa",
		"retryAfter": {"authz": 1, "order": 1}, "profiles": {"default": {"description": "a", "validityPeriod": %.0f}}}}`,
		options.config, harness.Loopback(port), lab.CertFile, options.life.Seconds()))
	environ := []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"}
	if !options.unresolved {
		environ = append(environ, "PEBBLE_VA_ALWAYS_VALID=1")
	}
	harness.StartProgram(t, environ, "pebble", "-config", config, "-dnsserver", nameserver.Start(t).Addr).AwaitLog("ACME directory available")

	p := &pebble{lab: lab}
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "https", Host: harness.Loopback(port)})
	proxy.Transport = &http.Transport{TLSClientConfig: lab.TLS()}
	p.directory = lab.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		p.paths = append(p.paths, r.URL.Path)
		refuse := p.refuse
		p.mu.Unlock()
		if refuse != nil && r.URL.Path == orders {
			refuse(w, r)
			return
		}
		proxy.ServeHTTP(w, r)
	})).URL + "/dir"
	harness.Wait(t, "Pebble listens", func() bool {
		conn, err := tls.Dial("tcp", harness.Loopback(port), lab.TLS())
		return err == nil && conn.Close() == nil
	})
	return p
}

func (p *pebble) refuseOrders(with http.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refuse = with
}

// count returns how many requests had a path with this start.
func (p *pebble) count(start string) (n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, path := range p.paths {
		if strings.HasPrefix(path, start) {
			n++
		}
	}
	return n
}

// serve starts an ingress that keeps its state in dir.
func (p *pebble) serve(dir string, more harness.Env) *harness.Process {
	p.lab.T.Helper()
	env := harness.Env{"TLS_CERT": "", "DOMAINS": domain, "ACME_DIRECTORY": p.directory, "ACME_CA": p.lab.CAFile, "STATE_DIR": dir}
	maps.Copy(env, more)
	return p.lab.Serve(env)
}

// served returns the certificate that a client with these suites gets, or nil.
func served(p *harness.Process, suites ...uint16) *x509.Certificate {
	conn, err := tls.Dial("tcp", p.HTTPS, &tls.Config{ServerName: domain, InsecureSkipVerify: true, MaxVersion: tls.VersionTLS12, CipherSuites: suites})
	if err != nil {
		return nil
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0]
}

// awaitOther waits until a certificate other than old, which may be nil, is served.
func awaitOther(p *harness.Process, old *x509.Certificate, suites ...uint16) (leaf *x509.Certificate) {
	p.T.Helper()
	harness.Wait(p.T, "a new certificate is served", func() bool {
		leaf = served(p, suites...)
		return leaf != nil && !leaf.Equal(old)
	})
	return leaf
}

// storeAsFirstRelease writes a 90-day certificate as the first release stored one.
func storeAsFirstRelease(t *testing.T, dir, issuer string, left time.Duration) *x509.Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{domain}, NotBefore: time.Now().Add(left - 90*day), NotAfter: time.Now().Add(left)}
	der, err := x509.CreateCertificate(rand.Reader, template, &x509.Certificate{Subject: pkix.Name{CommonName: issuer}}, key.Public(), key)
	require.NoError(t, err)
	keyDER, err := x509.MarshalECPrivateKey(key)
	require.NoError(t, err)
	var entry bytes.Buffer
	require.NoError(t, pem.Encode(&entry, &pem.Block{Type: "EC PRIVATE KEY", Bytes: keyDER}))
	require.NoError(t, pem.Encode(&entry, &pem.Block{Type: "CERTIFICATE", Bytes: der}))
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "certs"), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "certs", domain), entry.Bytes(), 0o600))
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	return leaf
}

func pageData(p *harness.Process) string { return p.API(http.MethodGet, "/stats/data", "").Body }
