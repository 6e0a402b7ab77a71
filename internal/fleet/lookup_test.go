package fleet

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFoundFleetsHaveValidNamesAndTheirEntrysOptions(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("n", 60)
	for _, c := range []struct {
		entry, host, addr string
		want              Spec
	}{
		{
			"DNS+HTTPS://Bots.example.svc:8443/", "bots.example.svc", "10.0.0.5:8443",
			Spec{Name: "bots-10.0.0.5:8443", TLS: true, SNI: "bots.example.svc"},
		},
		{
			"eu=dns+ws://bots.example.svc.", "bots.example.svc.", "[fd00::5]:80",
			Spec{Name: "eu-fd00::5:80", SNI: "bots.example.svc"},
		},
		{
			"dnssrv+https://_wss._tcp.bots.example.svc", "pod-0.bots.example.svc.", "10.0.0.5:9000",
			Spec{Name: "bots-10.0.0.5:9000", TLS: true, SNI: "pod-0.bots.example.svc"},
		},
		{
			"server b dnssrv+wss://bots.consul sni str(bots.test) maxconn 4 crt me.pem", "node.consul.", "10.0.0.5:9000",
			Spec{Name: "b-10.0.0.5:9000", TLS: true, SNI: "bots.test", Cap: 4, CertFile: "me.pem"},
		},
		{"server b dns+bots:8000", "bots", "10.0.0.5:8000", Spec{Name: "b-10.0.0.5:8000", SNI: "bots"}},
		{
			long + "=dns+http://bots", "bots", "10.0.0.5:80",
			Spec{Name: Distinguish(long, "10.0.0.5:80/bots"), SNI: "bots"},
		},
	} {
		list, warnings, err := ParseList(c.entry, "LIST")
		require.NoError(t, err)
		assert.Empty(t, warnings)
		again, _, err := ParseList(list[0].URL(), "LIST")
		require.NoError(t, err)
		assert.Equal(t, list[0].URL(), again[0].URL())

		c.want.Network, c.want.Address, c.want.Source = "tcp", c.addr, list[0].URL()+" in LIST"
		assert.Equal(t, c.want, list[0].At(c.host, netip.MustParseAddrPort(c.addr)))
		assert.NoError(t, CheckName(c.want.Name))
	}
}

func TestMistakesInALookupAreNamed(t *testing.T) {
	t.Parallel()
	var many []string
	for i := range MaxLookups + 1 {
		many = append(many, fmt.Sprint("dns+https://bots", i))
	}
	for list, want := range map[string]string{
		"dns+https://10.0.0.5":                  "an IP address needs no lookup",
		"dnssrv+https://_wss._tcp.bots:443":     "the SRV records give the ports",
		"dns+ftp://bots":                        "the scheme must be",
		"dns+https://bots,DNS+wss://bots.:443/": "duplicate fleet dns+https://bots",
		strings.Join(many, ","):                 "the limit of 100 names to look up",
	} {
		_, _, err := ParseList(list, "LIST")
		assert.ErrorContains(t, err, want)
	}
	_, err := ParseURL("dns+https://bots")
	assert.ErrorContains(t, err, "write it in CALLGATE_FLEETS")
}
