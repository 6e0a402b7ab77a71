package certificates_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestCertificateBelongsToItsDirectory(t *testing.T) {
	t.Parallel()
	lab, dir := harness.NewLab(t), harness.ShortDir(t)
	first, second := startPebble(lab, pebbleOptions{}), startPebble(lab, pebbleOptions{})
	p := first.serve(dir, nil)
	old := awaitOther(p, nil)
	p.Kill()

	second.refuseOrders(http.NotFound)
	p = second.serve(dir, nil)
	p.AwaitLog("cannot get a certificate")
	assert.True(t, old.Equal(served(p)), "no call is lost while the new directory fails")
	assert.Contains(t, p.Run("status").Stdout, "from another ACME directory")
	p.Kill()

	second.refuseOrders(nil)
	p = second.serve(dir, nil)
	assert.NotEqual(t, old.Issuer.CommonName, awaitOther(p, old).Issuer.CommonName)
	assert.NotContains(t, p.Run("status").Stdout, "Warning")
	p.Kill()

	assert.True(t, old.Equal(awaitOther(first.serve(dir, nil), nil)), "a change back")
	assert.Equal(t, 1, first.count(issuances))
}

func TestUnmarkedCertificateStaysUnlessItIsFromStaging(t *testing.T) {
	t.Parallel()
	authority, dir := startPebble(harness.NewLab(t), pebbleOptions{}), harness.ShortDir(t)
	stored := storeAsFirstRelease(t, dir, "R11", 80*day)
	p := authority.serve(dir, nil)
	assert.True(t, stored.Equal(awaitOther(p, nil)))
	assert.NotContains(t, p.Run("status").Stdout, "Warning")
	p.Kill()
	assert.Zero(t, authority.count("/"))

	storeAsFirstRelease(t, dir, "(STAGING) Pseudo Plum E5", 80*day)
	assert.Contains(t, awaitOther(authority.serve(dir, nil), nil).Issuer.CommonName, "Pebble")
}

func TestRSAIsOrderedOnlyForAClientThatNeedsIt(t *testing.T) {
	t.Parallel()
	authority := startPebble(harness.NewLab(t), pebbleOptions{})
	p := authority.serve(harness.ShortDir(t), harness.Env{"DOMAINS": domain + ",second.example.test"})
	harness.Wait(t, "both names have a certificate", func() bool { return len(p.Logged("certificate loaded")) == 2 })
	assert.Equal(t, x509.ECDSA, served(p).PublicKeyAlgorithm)
	assert.Never(t, func() bool { return authority.count(orders) > 2 }, 1500*time.Millisecond, 100*time.Millisecond)

	assert.Equal(t, x509.RSA, awaitOther(p, nil, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256).PublicKeyAlgorithm)
	assert.Equal(t, 3, authority.count(issuances))
}

func TestExternalAccountBinding(t *testing.T) {
	t.Parallel()
	const key = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxz7__4"
	authority := startPebble(harness.NewLab(t), pebbleOptions{
		config: fmt.Sprintf(`"externalAccountBindingRequired": true, "externalAccountMACKeys": {"kid-1": %q},`, key),
	})
	unbound := authority.serve(harness.ShortDir(t), nil)
	bound := authority.serve(harness.ShortDir(t), harness.Env{"ACME_EAB_KID": "kid-1", "ACME_EAB_KEY": key + "="})
	unbound.AwaitLog("set CALLGATE_ACME_EAB_KID")
	awaitOther(bound, nil)
	assert.NotContains(t, bound.Log()+bound.Run("settings").Stdout, key)

	bound.Env["ACME_EAB_KEY"] = "not base64!"
	result := bound.Run("check")
	assert.NotZero(t, result.Code)
	assert.Contains(t, result.Stderr, "CALLGATE_ACME_EAB_KEY in base64")
}

func TestMissingCertificateIsReportedWhileReadyzPasses(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, fleets := lab.Fleets(1)
	p := startPebble(lab, pebbleOptions{unresolved: true}).serve(harness.ShortDir(t), harness.Env{"FLEETS": fleets})
	p.AwaitLog("cannot get a certificate")
	p.AwaitReports()

	assert.Regexp(t, "No certificate for "+domain+".*resolve", p.Run("status").Stdout)
	assert.Regexp(t, `"missing":true,"why":"[^}]*resolve`, pageData(p))
	assert.Equal(t, 1.0, p.Metric(`callgate_certificate_missing{name="`+domain+`"}`))
	assert.Equal(t, http.StatusOK, p.API(http.MethodGet, "/readyz", "").Status)
	assert.Zero(t, p.Run("healthcheck").Code)
	result := p.Run("healthcheck", "--ready")
	assert.NotZero(t, result.Code)
	assert.Contains(t, result.Stderr, "no certificate for "+domain)
}

func TestReadyNeedsAFleetAsWellAsACertificate(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	p := startPebble(lab, pebbleOptions{life: 160 * time.Hour}).serve(harness.ShortDir(t), nil)
	awaitOther(p, nil)
	assert.InDelta(t, 160*3600, p.Metric(`callgate_certificate_lifetime_seconds{name="`+domain+`"}`), 1)
	assert.Contains(t, p.Run("healthcheck", "--ready").Stderr, "no fleet is alive")

	_, fleet := lab.Fleets(1)
	require.Zero(t, p.Run("add-fleet", fleet).Code)
	harness.Wait(t, "it is ready", func() bool { return p.Run("healthcheck", "--ready").Code == 0 })
}

func TestLeafWithoutItsIntermediateDrawsAWarning(t *testing.T) {
	t.Parallel()
	lab, dir := harness.NewLab(t), harness.ShortDir(t)
	awaitOther(startPebble(lab, pebbleOptions{}).serve(dir, nil), nil)
	entry, err := os.ReadFile(dir + "/certs/" + domain)
	require.NoError(t, err)
	whole := string(entry)
	leafOnly := whole[:strings.LastIndex(whole, "-----BEGIN CERTIFICATE")]

	for text, warned := range map[string]bool{whole: false, leafOnly: true} {
		p := lab.Serve(harness.Env{"TLS_CERT": lab.Write("served.pem", text)})
		check := p.Run("check")
		assert.Zero(t, check.Code, check.Stderr)
		for where, output := range map[string]string{"check": check.Stdout, "log": p.Log(), "page": pageData(p)} {
			assert.Equal(t, warned, strings.Contains(output, "the intermediate certificate"), where)
		}
	}
}
