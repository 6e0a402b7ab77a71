package tlsconf

import (
	"crypto/x509"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/acme/autocert"
)

func TestEachAllowanceIsSharedAndReturnsAfterItsPeriod(t *testing.T) {
	for kind, sparesOthers := range map[limitKind]bool{newOrders: false, failedValidations: true, newCertificates: true} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cache := t.Context(), autocert.DirCache(t.TempDir())
			ingress := func(name string) *authority { return &authority{limits: newLimits(cache, "d"), domain: name} }
			pair := []*authority{ingress(domain), ingress(domain)}
			count, period, _ := kind.allowance()
			for i := range count {
				_, err := pair[i%2].admit(ctx, kind, "")
				require.NoError(t, err)
			}
			assert.Equal(t, sparesOthers, ingress("other.example").canOrder(ctx) == nil, kind)
			assert.NoError(t, newLimits(cache, "another directory").check(ctx, domain, kind))

			time.Sleep(period - time.Second)
			_, err := ingress(domain).admit(ctx, kind, "")
			require.ErrorContains(t, err, string(kind))
			time.Sleep(time.Second)
			assert.NoError(t, pair[0].canOrder(ctx))
		})
	}
}

func TestOrdersThatFailForWeeksSlowToThreeADay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cache := t.Context(), autocert.DirCache(t.TempDir())
		start := func() *authority { return &authority{limits: newLimits(cache, "d"), domain: domain} }
		// As a renewal does, but more often. An order fails on both ports.
		failForADay := func(a *authority) (orders int) {
			for range 48 {
				if _, err := a.admit(ctx, newOrders, ""); err == nil {
					orders++
					for range 2 {
						_, err := a.admit(ctx, failedValidations, "challenge")
						require.NoError(t, err)
					}
				}
				time.Sleep(30 * time.Minute)
			}
			return orders
		}
		a := start()
		assert.Equal(t, 14, failForADay(a))
		for range 15 {
			assert.Equal(t, 3, failForADay(a))
		}
		require.ErrorContains(t, a.canOrder(ctx), "keeps failing validation")
		assert.NoError(t, (&authority{limits: a.limits, domain: "other.example"}).canOrder(ctx))

		a = start()
		require.NoError(t, a.canOrder(ctx), "an upgrade tries at once")
		assert.Equal(t, 3, failForADay(a), "and does not begin the count again")

		time.Sleep(time.Hour)
		_, err := a.admit(ctx, failedValidations, "challenge")
		require.NoError(t, err)
		require.Error(t, a.canOrder(ctx))
		a.refundFrom(ctx, []byte(`{"challenges":[{"url":"challenge","status":"valid"}]}`))
		assert.NoError(t, a.canOrder(ctx))
	})
}

func TestStagingCertificateOfTheFirstReleaseCountsOnlyForStaging(t *testing.T) {
	t.Parallel()
	issuer := issue(t, "(STAGING) Pseudo Plum E5", x509.ECDSA, 80*day, nil)
	entry := []byte(issue(t, domain, x509.ECDSA, 80*day, &issuer).combined())
	assert.True(t, directory("https://acme-staging-v02.example/directory").issued(entry))
	assert.False(t, directory("https://acme-v02.example/directory").issued(entry))
}
