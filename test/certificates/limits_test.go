package certificates_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestFailedValidationsStayWithinTheLimitAcrossRestarts(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"first order", "renewal"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			authority, dir := startPebble(harness.NewLab(t), pebbleOptions{unresolved: true}), harness.ShortDir(t)
			if name == "renewal" {
				storeAsFirstRelease(t, dir, "R11", 10*day)
			}
			var p *harness.Process
			for _, total := range []int{2, 4, 5, 5} {
				p = authority.serve(dir, nil)
				harness.Wait(t, "the try has failed", func() bool {
					return len(p.Logged("cannot ")) > 0 && authority.count(validations) >= total
				})
				p.Kill()
				require.Equal(t, total, authority.count(validations))
			}
			assert.Contains(t, p.Log(), "the limit of 5 failed validations in an hour is reached")
		})
	}
}

func TestRetryAfterHoldsAcrossARestart(t *testing.T) {
	t.Parallel()
	for status, retryAfter := range map[int]string{
		http.StatusTooManyRequests:    "3600",
		http.StatusServiceUnavailable: time.Now().Add(time.Hour).UTC().Format(http.TimeFormat),
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			authority, dir := startPebble(harness.NewLab(t), pebbleOptions{}), harness.ShortDir(t)
			authority.refuseOrders(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", retryAfter)
				w.WriteHeader(status)
				fmt.Fprint(w, `{"detail": "too busy"}`)
			})
			var requests []int
			for range 2 {
				p := authority.serve(dir, nil)
				p.AwaitLog("cannot get a certificate")
				assert.Contains(t, p.Run("status").Stdout, "too busy")
				p.Kill()
				requests = append(requests, authority.count("/"))
			}
			assert.Equal(t, 1, authority.count(orders))
			assert.Equal(t, requests[0], requests[1], "requests of any kind")
		})
	}
}

func TestSixthCertificateInAWeekIsOrderedOnlyIfTheyAreShortLived(t *testing.T) {
	t.Parallel()
	for life, issued := range map[time.Duration]int{90 * day: 5, day: 6} {
		t.Run(life.String(), func(t *testing.T) {
			t.Parallel()
			authority, dir := startPebble(harness.NewLab(t), pebbleOptions{life: life}), harness.ShortDir(t)
			for i := range 6 {
				p := authority.serve(dir, nil)
				if i == issued {
					p.AwaitLog("the limit of 5 certificates in a week is reached")
					break
				}
				p.AwaitLog("certificate loaded")
				p.Kill()
				require.NoError(t, os.Remove(filepath.Join(dir, "certs", domain)))
			}
			assert.Equal(t, issued, authority.count(issuances))
		})
	}
}
