package access_test

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestASecretIsRotatedWithoutCuttingACall(t *testing.T) {
	t.Parallel()
	g := serve(t, "acme bearer=old", nil)
	old, next := with("Authorization: Bearer old"), with("Authorization: Bearer new")
	first := g.call(old)

	g.reload("acme bearer=old\nacme bearer=new", reloaded)
	second := g.call(next)
	g.awaitCarrierCalls("acme", 2)
	assert.Equal(t, 2, strings.Count(g.API(http.MethodGet, "/api/v1/calls", "").Body, `"acme"`))
	assert.Contains(t, g.Run("calls").Stdout, "acme (127.0.0.1)")

	for text, complaint := range map[string]string{"acme bearer=new\nacme": "line 2", "# nobody": "lists no carrier"} {
		assert.Contains(t, g.reload(text, notReloaded)["error"], complaint)
		assert.Equal(t, http.StatusSwitchingProtocols, g.status(old))
		for _, command := range []string{"check", "upgrade"} {
			result := g.Run(command)
			assert.Equal(t, 1, result.Code, command)
			assert.Contains(t, result.Stderr, complaint, command)
		}
	}

	g.reload("acme bearer=new", reloaded)
	assert.Equal(t, http.StatusForbidden, g.status(old))
	assert.Contains(t, g.Run("check").Stdout, "Carriers: acme\n")
	harness.HangUpWhole(t, first, second)
}

func TestCertificatesAreAskedForOnlyWhileALineNeedsOne(t *testing.T) {
	t.Parallel()
	g := serve(t, "acme bearer=abc", nil)
	asked, config := 0, g.TLS()
	config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		asked++
		return &g.Cert.TLS, nil
	}
	assert.Equal(t, http.StatusForbidden, g.status(caller{tls: config}))
	assert.Zero(t, asked)

	g.reload("pbx client-ca="+g.CAFile, reloaded)
	assert.Equal(t, http.StatusSwitchingProtocols, g.status(caller{tls: config}), "with a session from before the reload")
	assert.Equal(t, http.StatusSwitchingProtocols, g.status(caller{tls: config}), "with a resumed session")
	assert.Equal(t, 1, asked)
	assert.Equal(t, http.StatusForbidden, g.status(caller{}))
}

func TestACapCountsWaitingCallsAndThoseOfOldProcesses(t *testing.T) {
	t.Parallel()
	g := serve(t, "acme from=any max-calls=3", harness.Env{"MAXCONN": "2", "QUEUE_TIMEOUT": "2m", "SETUP_TIMEOUT": "3m"})
	oldest := g.call(caller{})
	g.Upgrade()
	g.call(caller{})
	waiting := make(chan int, 1)
	go func() { waiting <- g.status(caller{}) }()
	g.awaitCarrierCalls("acme", 3)
	assert.Equal(t, http.StatusTooManyRequests, g.status(caller{}))

	g.Upgrade()
	assert.Equal(t, http.StatusTooManyRequests, g.status(caller{}))
	g.AwaitLog("acme: max-calls=3 is reached")

	harness.HangUpWhole(t, oldest)
	assert.Equal(t, http.StatusSwitchingProtocols, <-waiting)
	g.awaitCarrierCalls("acme", 1)
	require.NoError(t, syscall.Kill(g.PIDs()[1], syscall.SIGKILL))
	g.awaitCarrierCalls("acme", 0)
}

func TestACapForEachAddressSparesTheOthers(t *testing.T) {
	t.Parallel()
	g := serve(t, "widget from=any max-calls-per-address=1", harness.Env{"FORWARDED_FROM": "127.0.0.1"})
	g.call(with("X-Forwarded-For: 2001:db8:0:1::1"))
	g.Upgrade()
	assert.Equal(t, http.StatusTooManyRequests, g.status(with("X-Forwarded-For: 2001:db8:0:1::2")))
	assert.Equal(t, http.StatusSwitchingProtocols, g.status(with("X-Forwarded-For: 2001:db8:0:2::1")))
	assert.EqualValues(t, 1, g.Metric(`callgate_calls_total{outcome="carrier_full",route="ws"}`))
}

func TestReportModeAdmitsLogsAndCounts(t *testing.T) {
	t.Parallel()
	g := serve(t, "acme bearer=abc", harness.Env{"ACCESS": "report"})
	harness.HangUpWhole(t, g.call(with("Authorization: Bearer abd")))
	g.AwaitLog("caller would have been refused")
	assert.Equal(t, "acme: the bearer token is wrong", g.Logged("caller would have been refused")[0]["reason"])
	assert.EqualValues(t, 1, g.Metric(`callgate_access_refusals_total{mode="report",reason="no_match"}`))
	assert.Contains(t, g.Run("check").Stdout, "CALLGATE_ACCESS=report")
}

func TestWithNoListAnyoneCallsAndOperatorsAreToldOnce(t *testing.T) {
	t.Parallel()
	const notice = "anyone can call"
	g := serve(t, "", nil)
	harness.HangUpWhole(t, g.call(caller{}))
	assert.Len(t, g.Logged(notice), 1)
	result := g.Run("check")
	assert.Zero(t, result.Code)
	assert.Equal(t, 1, strings.Count(result.Stdout+result.Stderr, notice))
}

func TestACapHoldsWhenAnOldAndANewProcessAdmitAtOnce(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"max-calls", "max-calls-per-address"} {
		g := serve(t, "acme from=any "+limit+"=5", nil)
		together, statuses := make(chan struct{}), make(chan int)
		connectFive := func() {
			for range 5 {
				conn, err := tls.Dial("tcp", g.HTTPS, g.TLS())
				require.NoError(t, err)
				t.Cleanup(func() { _ = conn.Close() })
				dialer := websocket.Dialer{NetDialTLSContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil }}
				go func() {
					<-together
					status := 0
					if _, response, _ := dialer.Dial(g.URL(), nil); response != nil {
						status = response.StatusCode
					}
					statuses <- status
				}()
			}
		}
		connectFive()
		g.Upgrade()
		connectFive()
		close(together)
		counts := map[int]int{}
		for range 10 {
			counts[<-statuses]++
		}
		assert.Equal(t, 5, counts[http.StatusSwitchingProtocols], "%s: %v", limit, counts)
		g.awaitCarrierCalls("acme", 5)
	}
}
