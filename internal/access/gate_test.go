package access

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/devca"
)

const someone = "192.0.2.1"

// testGate is a gate whose text can be changed, and whose log can be read.
type testGate struct {
	*Gate
	text string
	log  bytes.Buffer
}

func newTestGate(t testing.TB, text string) *testGate {
	t.Helper()
	return newGateInMode(t, text, false)
}

func newGateInMode(t testing.TB, text string, report bool) *testGate {
	t.Helper()
	g := &testGate{text: text}
	var err error
	g.Gate, err = NewGate(Config{
		Read:   func() (*Rules, error) { return Parse(Listing{Name: "test", Text: g.text}) },
		Report: report, Log: slog.New(slog.NewTextHandler(&g.log, nil)),
	})
	require.NoError(t, err)
	return g
}

// try places a call, and ends it at once.
func (g *testGate) try(r *http.Request, caller string) *Refusal {
	pass, refusal := g.Admit(r, caller, "")
	pass.Release()
	return refusal
}

// get returns a request to calls.test with the given "Name: value" headers.
func get(target string, headers ...string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, target, nil)
	r.Host = "calls.test"
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	return r
}

func basic(pair string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
}

func writeFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestEachConditionAdmitsItsCallerAndRefusesNearMisses(t *testing.T) {
	with := func(header string) *http.Request { return get("/ws/b", header) }
	for condition, c := range map[string]struct{ right, wrong []*http.Request }{
		"route=/exotel,/ws/a/": {
			[]*http.Request{get("/exotel"), get("/exotel/b?x"), get("/ws/a"), get("wss://calls.test/ws/a/b")},
			[]*http.Request{get("/exotels"), get("/ws/b?/exotel"), get("/exotel/../ws/b"), get("/exotel/%2e%2e/ws"), get("/Exotel")},
		},
		"route=/": {[]*http.Request{get("/"), get("/a/b")}, nil},
		"basic=acme:s3:cr#t": {
			[]*http.Request{with(basic("acme:s3:cr#t"))},
			[]*http.Request{get("/ws/b"), with(basic("acme:s3:cr")), with(basic("Acme:s3:cr#t")), with(basic("acme:s3:cr#t ")), with("Authorization: acme:s3:cr#t")},
		},
		"bearer=abc==": {
			[]*http.Request{with("Authorization: Bearer abc=="), with("Authorization: bearer  abc==")},
			[]*http.Request{with("Authorization: Bearer abc="), with("Authorization: Bearer ABC=="), with("Authorization: abc=="), with("Authorization: Bearer ")},
		},
		`header="x-token: a b"`: {
			[]*http.Request{with("X-Token: a b"), get("/ws/b", "X-Token: c", "X-Token: a b")},
			[]*http.Request{with("X-Token: a"), with("X-Token: "), with("X-Tokens: a b"), get("/ws/b?x-token=a+b")},
		},
		"header=Host:calls.test": {[]*http.Request{get("/ws/b")}, []*http.Request{with("Host: other.test")}},
		"query=key:a+b/c": {
			[]*http.Request{get("/ws/b?key=a+b/c"), get("/ws/b?x=%zz;&key=a%2Bb%2Fc")},
			[]*http.Request{get("/ws/b?key=a+b"), get("/ws/b?Key=a+b/c"), get("/ws/b?key"), get("/ws/key=a+b/c")},
		},
		"origin=HTTPS://WWW.example.com:443/,http://localhost:3000": {
			[]*http.Request{with("Origin: https://www.example.com"), with("Origin: http://localhost:3000")},
			[]*http.Request{get("/ws/b"), with("Origin: http://www.example.com"), with("Origin: https://www.example.com.test"), with("Origin: null")},
		},
		"route=/ws bearer=abc": {
			[]*http.Request{with("Authorization: Bearer abc")},
			[]*http.Request{get("/ws/b"), get("/exotel/b", "Authorization: Bearer abc")},
		},
	} {
		g := newTestGate(t, "acme "+condition)
		for i, r := range c.right {
			assert.Nil(t, g.try(r, someone), "%s: right request %d", condition, i)
		}
		for i, r := range c.wrong {
			assert.NotNil(t, g.try(r, someone), "%s: wrong request %d", condition, i)
		}
	}
}

func TestACallIsAdmittedByTheFirstLineThatItMeets(t *testing.T) {
	g := newTestGate(t, `
narrow from=198.51.100.7 route=/exotel
keyed  bearer=abc
wide   from=198.51.100.9/24,2001:db8::/32,::ffff:203.0.113.0/120
late   from=198.51.100.7`)
	for _, c := range []struct {
		caller  string
		request *http.Request
		carrier string
	}{
		{"198.51.100.7", get("/exotel/b", "Authorization: Bearer abc"), "narrow"},
		{"198.51.100.7", get("/ws/b", "Authorization: Bearer abc"), "keyed"},
		{"198.51.100.7", get("/ws/b"), "wide"},
		{"::ffff:198.51.100.255", get("/ws/b"), "wide"},
		{"203.0.113.1", get("/ws/b"), "wide"},
		{"2001:db8:1::1", get("/ws/b"), "wide"},
		{"198.51.101.0", get("/ws/b"), ""},
		{"2001:db9::1", get("/ws/b"), ""},
		{"invalid IP", get("/ws/b"), ""},
	} {
		pass, refusal := g.Admit(c.request, c.caller, "")
		assert.Equal(t, c.carrier, pass.Carrier, c.caller)
		assert.Equal(t, c.carrier == "", refusal != nil, c.caller)
	}
}

func TestAClientCertificateMustChainToTheCA(t *testing.T) {
	issue := func() (*devca.CA, *http.Request) {
		ca, err := devca.New()
		require.NoError(t, err)
		cert, err := ca.Issue("pbx.test")
		require.NoError(t, err)
		r := get("/ws/b")
		r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{cert.TLS.Leaf}}
		return ca, r
	}
	ca, ours := issue()
	_, foreign := issue()
	g := newTestGate(t, "pbx client-ca="+writeFile(t, string(ca.PEM())))
	assert.Nil(t, g.try(ours, someone))
	assert.Contains(t, g.try(foreign, someone).Reason, "pbx: the client certificate is not accepted: x509: certificate signed by unknown authority")
	bare := get("/ws/b")
	bare.TLS = &tls.ConnectionState{}
	assert.Equal(t, "pbx: the caller sent no client certificate", g.try(bare, someone).Reason)
	bare.TLS = nil
	assert.Equal(t, "pbx: client-ca cannot hold while CALLGATE_TLS is off", g.try(bare, someone).Reason)
}

func TestTheReasonSpeaksOfTheNearestLine(t *testing.T) {
	g := newTestGate(t, `
exotel from=198.51.100.0/24 route=/exotel
acme   from=203.0.113.7 basic=acme:s3cret
twilio twilio-token=old
twilio twilio-token=new
widget origin=https://www.example.com`)
	for reason, refusal := range map[string]*Refusal{
		"twilio: the signature does not match wss://calls.test/ws/b":                g.try(get("/ws/b", "X-Twilio-Signature: x"), someone),
		"twilio: the signature does not match wss://calls.test/ws/b with its query": g.try(get("/ws/b?k=s3cret", "X-Twilio-Signature: x"), someone),
		"acme: the address 192.0.2.1 is not listed":                                 g.try(get("/ws/b", basic("acme:s3cret")), someone),
		"acme: the Basic user or password is wrong":                                 g.try(get("/ws/b", basic("acme:guess")), "203.0.113.7"),
		"exotel: the path /ws/b is not on its route /exotel":                        g.try(get("/ws/b"), "198.51.100.1"),
		"exotel: the address 192.0.2.1 is not listed":                               g.try(get("/exotel/b"), someone),
		`widget: the origin "https://example.com" is not listed`:                    g.try(get("/ws/b", "Origin: https://example.com"), someone),
	} {
		assert.Equal(t, &Refusal{Status: http.StatusUnauthorized, Cause: NoMatch, Reason: reason}, refusal)
	}
	assert.Equal(t, http.StatusForbidden, newTestGate(t, "a bearer=b").try(get("/ws/b"), someone).Status, "no line has basic")
}

func TestCapsCountByNameAndOutlastAReload(t *testing.T) {
	g := newTestGate(t, "acme bearer=old max-calls=3 max-calls-per-address=1\nacme bearer=new")
	admit := func(token, caller string) (Pass, Cause) {
		pass, refusal := g.Admit(get("/ws/b", "Authorization: Bearer "+token), caller, "")
		if refusal != nil {
			return pass, refusal.Cause
		}
		return pass, ""
	}
	expect := func(cause Cause, token, caller string) Pass {
		t.Helper()
		pass, got := admit(token, caller)
		require.Equal(t, cause, got)
		return pass
	}
	first := expect("", "old", "2001:db8:0:1::1")
	expect(MaxCallsPerAddress, "new", "2001:db8:0:1:ffff::2")
	expect("", "new", "2001:db8:0:2::1")
	require.NoError(t, g.Reload())
	g.Counts.SetOther(1, Load{"acme": 1, "acme " + someone: 1})
	expect(MaxCalls, "new", "192.0.2.2")

	first.Release()
	first.Release()
	expect(MaxCallsPerAddress, "old", someone)
	expect("", "old", "192.0.2.2")
	expect(MaxCalls, "old", "192.0.2.3")
	g.Counts.SetOther(1, nil)
	expect("", "old", someone)
}

func TestABurstCannotExceedACapAndLeavesNothingBehind(t *testing.T) {
	g := newTestGate(t, "acme from=any max-calls=5")
	var calling sync.WaitGroup
	var admitted atomic.Int64
	passes := make([]Pass, 50)
	for i := range passes {
		calling.Go(func() {
			pass, refusal := g.Admit(get("/ws/b"), fmt.Sprint("192.0.2.", i), "")
			passes[i] = pass
			if refusal == nil {
				admitted.Add(1)
			}
		})
	}
	calling.Wait()
	assert.EqualValues(t, 5, admitted.Load())
	for _, pass := range passes {
		pass.Release()
	}
	assert.Empty(t, g.Counts.Own())
}

func TestReportModeAdmitsAndLogs(t *testing.T) {
	g := newGateInMode(t, "acme route=/ws max-calls=1", true)
	for _, c := range []struct{ target, carrier string }{{"/exotel/b", ""}, {"/ws/b", "acme"}, {"/ws/b", "acme"}} {
		pass, refusal := g.Admit(get(c.target), someone, "")
		assert.Nil(t, refusal)
		assert.Equal(t, c.carrier, pass.Carrier)
	}
	assert.Equal(t, 2, strings.Count(g.log.String(), "caller would have been refused"))
	assert.Equal(t, map[string]int{"acme": 2}, g.Counts.byCarrier())
}

func TestStrangersNeitherFillTheLogNorHideACarriersMistake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newTestGate(t, "acme bearer=abc")
		for range 1000 {
			g.try(get("/ws/b"), someone)
		}
		assert.Equal(t, logBurst, strings.Count(g.log.String(), "\n"))

		g.try(get("/ws/b", "Authorization: Bearer abd"), someone)
		assert.Contains(t, g.log.String(), "acme: the bearer token is wrong")
		time.Sleep(time.Second)
		g.try(get("/ws/b"), someone)
		assert.Contains(t, g.log.String(), fmt.Sprint("not_logged=", 1000-logBurst))
	})
}

// BenchmarkAdmit has 10,000 networks of every length from /16 to /32, with the caller's last.
func BenchmarkAdmit(b *testing.B) {
	const caller = "203.0.113.7"
	networks := make([]string, 10_000)
	for i := range networks {
		networks[i] = fmt.Sprintf("%d.%d.7.7/%d", 1+i/256, i%256, 16+i%17)
	}
	networks[len(networks)-1] = caller
	for name, text := range map[string]string{
		"on one line": "acme from=" + strings.Join(networks, ","),
		"one a line":  "acme from=" + strings.Join(networks, "\nacme from="),
	} {
		g, r := newTestGate(b, text), get("/ws/b")
		b.Run(name+"/admitted", func(b *testing.B) {
			for b.Loop() {
				pass, refusal := g.Admit(r, caller, "")
				if refusal != nil {
					b.Fatal(refusal.Reason)
				}
				pass.Release()
			}
		})
		b.Run(name+"/refused", func(b *testing.B) {
			for b.Loop() {
				if _, refusal := g.Admit(r, someone, ""); refusal == nil {
					b.Fatal("a stranger was admitted")
				}
			}
		})
	}
}
