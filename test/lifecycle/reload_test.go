package lifecycle

import (
	"crypto/tls"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func reload(p *harness.Process, outcome string) {
	p.T.Helper()
	before := len(p.Logged(outcome))
	p.Signal(syscall.SIGHUP)
	harness.Wait(p.T, "the log says "+outcome, func() bool { return len(p.Logged(outcome)) > before })
}

func servedCertificate(p *harness.Process) string {
	p.T.Helper()
	conn, err := tls.Dial("tcp", p.HTTPS, p.TLS())
	require.NoError(p.T, err)
	defer conn.Close()
	return string(conn.ConnectionState().PeerCertificates[0].Raw)
}

func TestReloadKeepsCallsAndCountsThem(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, list := lab.Fleets(2)
	p := lab.Serve(harness.Env{"FLEETS_FILE": lab.Write("fleets", fleets[0].URL()), "MAXCONN": "2", "QUEUE_TIMEOUT": "100ms"})
	calls := p.Calls(2)

	lab.Write("fleets", strings.ReplaceAll(list, ",", "\n"))
	reload(p, "reloaded")
	calls = append(calls, p.Calls(2)...)
	requireRefused(p)

	harness.HangUpWhole(t, calls...)
	for _, fleet := range fleets {
		assert.Equal(t, 2, fleet.Counters().PeakCalls)
	}
}

func TestReloadOfABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(2)
	p := lab.Serve(harness.Env{"FLEETS_FILE": lab.Write("fleets", fleets[0].URL())})
	call := p.Call()

	lab.Write("fleets", fleets[1].URL()+"\nftp://localhost\n")
	reload(p, "reload failed; the fleets")
	assert.Contains(t, p.Logged("reload failed")[0]["error"], "line 2")
	harness.HangUpWhole(t, call, p.Call())
	assert.Equal(t, 2, fleets[0].Counters().Accepted)
	assert.Len(t, p.Views(), 1)
}

func TestReloadSwapsInOnlyAGoodCertificate(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	_, list := lab.Fleets(1)
	p := lab.Serve(harness.Env{"FLEETS": list})
	call := p.Call()

	renewed, err := lab.CA.Issue("localhost")
	require.NoError(t, err)
	require.NoError(t, renewed.WriteCombined(lab.CertFile))
	p.Signal(syscall.SIGHUP)
	want := string(renewed.TLS.Certificate[0])
	harness.Wait(t, "the new certificate is served", func() bool { return servedCertificate(p) == want })

	lab.Write("cert.pem", "not a certificate")
	reload(p, "reload failed; the certificate")
	assert.Equal(t, want, servedCertificate(p))
	harness.HangUpWhole(t, call)
}

func TestRenumberedFleetsKeepTheirCallsAndDrains(t *testing.T) {
	t.Parallel()
	for name, apply := range map[string]func(*harness.Process){
		"reload":  func(p *harness.Process) { reload(p, "reloaded") },
		"upgrade": (*harness.Process).Upgrade,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := harness.NewLab(t)
			fleets, list := lab.Fleets(3)
			file := lab.Write("fleets", strings.ReplaceAll(list, ",", "\n"))
			p := lab.Serve(harness.Env{"FLEETS_FILE": file, "MAXCONN": "2", "QUEUE_TIMEOUT": "100ms"})
			calls := p.Calls(3)
			setState(p, "fleet2", "drain")
			setState(p, "fleet1", "drain")
			calls = append(calls, p.Call())

			lab.Write("fleets", fleets[1].URL()+"\n"+fleets[2].URL())
			apply(p)
			type row struct {
				name, url, state string
				calls            int
			}
			var rows []row
			for _, view := range p.Views()[:2] {
				rows = append(rows, row{view.Name, view.URL, view.State, view.Calls})
			}
			assert.Equal(t, []row{{"fleet1", fleets[1].URL(), "drain", 1}, {"fleet2", fleets[2].URL(), "ready", 2}}, rows)
			requireRefused(p)
			harness.HangUpWhole(t, calls...)
			p.AwaitCalls(0)
		})
	}
}
