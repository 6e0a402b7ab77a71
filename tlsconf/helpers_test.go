package tlsconf

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	domain  = "calls.example.com"
	day     = 24 * time.Hour
	maxWait = 30 * time.Second
	poll    = 20 * time.Millisecond
)

// issued is a certificate and its key, also as PEM.
type issued struct {
	leaf            *x509.Certificate
	key             crypto.Signer
	certPEM, keyPEM string
}

func (i issued) combined() string { return i.keyPEM + i.certPEM }

// issue makes a 90-day certificate with the given time left, self-signed if
// there is no parent.
func issue(t *testing.T, name string, algorithm x509.PublicKeyAlgorithm, left time.Duration, parent *issued) issued {
	t.Helper()
	var key crypto.Signer
	var err error
	if algorithm == x509.RSA {
		key, err = rsa.GenerateKey(rand.Reader, 2048)
	} else {
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name},
		NotBefore: time.Now().Add(left - 90*day), NotAfter: time.Now().Add(left),
	}
	if parent == nil {
		parent = &issued{leaf: template, key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent.leaf, key.Public(), parent.key)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	return issued{
		leaf, key,
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})),
	}
}

func fresh(t *testing.T, algorithm x509.PublicKeyAlgorithm) issued {
	t.Helper()
	return issue(t, domain, algorithm, 80*day, nil)
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cert.pem")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// running is a Source whose Run lasts as long as the test.
type running struct {
	*Source
	failures atomic.Int64

	mu  sync.Mutex
	log bytes.Buffer
}

func start(t *testing.T, opts Options) *running {
	t.Helper()
	r := new(running)
	opts.Log = slog.New(slog.NewTextHandler(r, nil))
	opts.Failed = func() { r.failures.Add(1) }
	var err error
	r.Source, err = New(opts)
	require.NoError(t, err)
	var wg sync.WaitGroup
	wg.Go(func() { r.Run(t.Context()) })
	t.Cleanup(wg.Wait)
	return r
}

func (r *running) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

// awaitFailure returns the log once a failure has been counted.
func (r *running) awaitFailure(t *testing.T) string {
	t.Helper()
	require.Eventually(t, func() bool { return r.failures.Load() > 0 }, maxWait, poll)
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

// handshake connects as client. The tests compare certificates themselves.
func (r *running) handshake(client *tls.Config) (tls.ConnectionState, error) {
	near, far := net.Pipe()
	defer near.Close()
	go func() {
		defer far.Close()
		_ = tls.Server(far, r.Config()).Handshake() // the client sees any failure
	}()
	client.InsecureSkipVerify = true
	conn := tls.Client(near, client)
	err := conn.Handshake()
	return conn.ConnectionState(), err
}

func (r *running) serves(client *tls.Config, want issued) bool {
	state, err := r.handshake(client)
	return err == nil && state.PeerCertificates[0].Equal(want.leaf)
}

func (r *running) get(url string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	r.Challenges().ServeHTTP(w, httptest.NewRequest(http.MethodGet, url, nil))
	return w
}

func onlySuite(suite uint16) *tls.Config {
	return &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{suite}}
}
