package harness

import (
	"fmt"
	"net"
)

// Authority starts a Pebble that checks no challenge, and returns the settings that get
// a certificate for domain from it.
func (l *Lab) Authority(domain string) (*Program, Env) {
	l.T.Helper()
	addr := Loopback(SparePort(l.T))
	config := l.Write("pebble.json", fmt.Sprintf(
		`{"pebble": {"listenAddress": %q, "certificate": %[2]q, "privateKey": %[2]q, "keyAlgorithm": "ecdsa"}}`, addr, l.CertFile))
	pebble := StartProgram(l.T, []string{"PEBBLE_VA_ALWAYS_VALID=1", "PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0"},
		"pebble", "-config", config)
	Wait(l.T, "Pebble listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return pebble, Env{"TLS_CERT": "", "DOMAINS": domain, "ACME_DIRECTORY": "https://" + addr + "/dir", "ACME_CA": l.CAFile}
}
