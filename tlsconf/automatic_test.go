package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"
)

// cached returns options with the entries in their cache, and an authority that
// refuses everything.
func cached(t *testing.T, entries map[string]string) Options {
	t.Helper()
	authority := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, `{"detail": "closed for the day"}`)
	}))
	t.Cleanup(authority.Close)
	cache := autocert.DirCache(t.TempDir())
	for name, data := range entries {
		require.NoError(t, cache.Put(t.Context(), name, []byte(data)))
	}
	return Options{Domains: []string{domain}, Directory: authority.URL, Cache: cache}
}

func TestEachClientGetsACachedCertificateThatItCanUse(t *testing.T) {
	t.Parallel()
	ec, rsa, second := fresh(t, x509.ECDSA), fresh(t, x509.RSA), issue(t, "b.example", x509.ECDSA, 70*day, nil)
	opts := cached(t, map[string]string{domain: ec.combined(), domain + "+rsa": rsa.combined(), "b.example": second.combined()})
	opts.Domains = append(opts.Domains, "b.example")
	r := start(t, opts)

	assert.True(t, r.serves(&tls.Config{}, ec), "no SNI")
	assert.True(t, r.serves(&tls.Config{ServerName: "unknown"}, ec))
	assert.True(t, r.serves(&tls.Config{ServerName: "B.example"}, second))
	assert.True(t, r.serves(onlySuite(tls.TLS_RSA_WITH_AES_128_GCM_SHA256), rsa))
	assert.Equal(t, map[string]time.Time{domain: ec.leaf.NotAfter, "b.example": second.leaf.NotAfter}, r.Expiry())
}

func TestFailedOrderIsReportedAndTriedAgain(t *testing.T) {
	t.Parallel()
	opts := cached(t, nil)
	r := start(t, opts)
	assert.Regexp(t, `cannot get a certificate.*cause="closed for the day"`, r.awaitFailure(t))
	_, err := r.handshake(&tls.Config{})
	require.Error(t, err)

	// Another ingress has more luck.
	cert := fresh(t, x509.ECDSA)
	require.NoError(t, opts.Cache.Put(t.Context(), domain, []byte(cert.combined())))
	assert.Eventually(t, func() bool { return r.serves(&tls.Config{}, cert) }, 2*maxWait, poll)
}

func TestFailedRenewalIsReportedWhileTheOldCertificateServes(t *testing.T) {
	t.Parallel()
	old := issue(t, domain, x509.ECDSA, 10*day, nil)
	r := start(t, cached(t, map[string]string{domain: old.combined(), domain + "+rsa": fresh(t, x509.RSA).combined()}))
	assert.Regexp(t, `cannot renew the certificate.*cause="closed for the day"`, r.awaitFailure(t))
	assert.True(t, r.serves(&tls.Config{}, old))
}

func TestChallengesOfAnotherIngressAreAnsweredFromTheCache(t *testing.T) {
	t.Parallel()
	const path = "/.well-known/acme-challenge/"
	token := fresh(t, x509.ECDSA)
	r := start(t, cached(t, map[string]string{"abc+http-01": "abc.proof", domain + "+token": token.combined()}))
	assert.Equal(t, "abc.proof", r.get("http://"+domain+":8080"+path+"abc").Body.String())
	assert.Equal(t, http.StatusNotFound, r.get("http://other.example"+path+"abc").Code)
	assert.Equal(t, http.StatusNotFound, r.get("http://"+domain+path+"unknown").Code)
	assert.True(t, r.serves(&tls.Config{ServerName: domain, NextProtos: []string{acme.ALPNProto}}, token))
}

func TestCacheThatCannotBeWrittenIsReportedAndStoodInFor(t *testing.T) {
	t.Parallel()
	failures := 0
	cache := &forgivingCache{
		Cache:   autocert.DirCache(filepath.Join(writeFile(t, ""), "under-a-file")),
		log:     slog.New(slog.DiscardHandler),
		failed:  func() { failures++ },
		unsaved: map[string][]byte{},
	}
	require.NoError(t, cache.Put(t.Context(), "a", []byte("b")))
	data, err := cache.Get(t.Context(), "a")
	require.NoError(t, err)
	assert.Equal(t, "b", string(data))
	assert.Equal(t, 1, failures)
}

func TestFailedValidationIsGivenInTheAuthoritysWords(t *testing.T) {
	t.Parallel()
	body := `{"status":"invalid","challenges":[{"type":"dns-01"},{"type":"http-01","error":{"detail":"connection refused"}}]}`
	assert.Equal(t, "connection refused", problemIn(&http.Response{StatusCode: http.StatusOK}, []byte(body)))
}
