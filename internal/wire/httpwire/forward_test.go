package httpwire

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// forwarded returns what a fleet is told of a plain request. A | separates two fields.
func forwarded(peer, hops, proto string) (caller, scheme string) {
	r := &http.Request{RemoteAddr: peer, Header: http.Header{
		"X-Forwarded-For": strings.Split(hops, "|"), "X-Forwarded-Proto": strings.Split(proto, "|"),
	}}
	header := Forward(r, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")})
	return header.Get("X-Forwarded-For"), header.Get("X-Forwarded-Proto")
}

func TestCallerIsTheLastHopThatIsNotTrusted(t *testing.T) {
	for hops, want := range map[string]string{
		"198.51.100.9, 203.0.113.7":          "203.0.113.7",
		"198.51.100.9,203.0.113.7,10.0.0.9":  "203.0.113.7",
		"198.51.100.9|203.0.113.7|10.0.0.9,": "203.0.113.7",
		"203.0.113.7:51234, 10.0.0.9:443":    "203.0.113.7",
		"::ffff:203.0.113.7":                 "203.0.113.7",
		"2001:db8::7":                        "2001:db8::7",
		"[2001:db8::7]":                      "2001:db8::7",
		"[2001:db8::7]:51234":                "2001:db8::7",
		"2001:db8:0:0:0:0:0:7:51234":         "2001:db8::7",
		"10.0.0.8, 10.0.0.9":                 "10.0.0.8",
		"198.51.100.9, unknown, 10.0.0.9":    "10.0.0.9",
		"203.0.113.7:port":                   "10.0.0.1",
		"443":                                "10.0.0.1",
		"":                                   "10.0.0.1",
	} {
		caller, _ := forwarded("10.0.0.1:1", hops, "")
		assert.Equal(t, want, caller, hops)
	}
}

func TestSchemeIsTheOneThatTheCallerUsed(t *testing.T) {
	for proto, want := range map[string]string{
		"https": "https", "HTTPS": "https", "wss": "https", "http": "http", "ws": "http", "": "http", "gopher": "http",
		"https, http": "https", "https|http|http": "http", // in the last, the caller wrote the first word
	} {
		_, scheme := forwarded("10.0.0.1:1", "203.0.113.7, 10.0.0.9", proto)
		assert.Equal(t, want, scheme, proto)
	}
}

func TestOtherPeersAreNotBelieved(t *testing.T) {
	caller, scheme := forwarded("192.0.2.1:1", "203.0.113.7", "https")
	assert.Equal(t, []string{"192.0.2.1", "http"}, []string{caller, scheme})

	secured := &http.Request{RemoteAddr: "192.0.2.1:1", TLS: &tls.ConnectionState{}, Header: http.Header{"X-Forwarded-Proto": {"http"}}}
	assert.Equal(t, "https", Forward(secured, nil).Get("X-Forwarded-Proto"))
}
