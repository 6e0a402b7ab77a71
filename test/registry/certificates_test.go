package registry_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/dns/dnsmessage"

	"callgate/test/harness"
)

const domain = "calls.example.test"

// startResolver gives every name the address 127.0.0.1. Pebble asks over TCP.
func startResolver(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go resolve(conn)
		}
	}()
	return listener.Addr().String()
}

func resolve(conn net.Conn) {
	defer conn.Close()
	var size uint16
	_ = binary.Read(conn, binary.BigEndian, &size) // a broken query fails to unpack
	query, _ := io.ReadAll(io.LimitReader(conn, int64(size)))
	var m dnsmessage.Message
	if m.Unpack(query) != nil || len(m.Questions) != 1 {
		return
	}
	m.Response = true
	if q := m.Questions[0]; q.Type == dnsmessage.TypeA {
		m.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class},
			Body:   &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}},
		}}
	}
	if reply, err := m.Pack(); err == nil {
		_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
	}
}

// startPebble returns the directory of an authority that validates at the two addresses.
func startPebble(t *testing.T, lab *harness.Lab, httpAddr, tlsAddr string) string {
	addr := harness.SpareAddress(t)
	config := lab.Write("pebble.json", fmt.Sprintf(`{"pebble": {
		"listenAddress": %q, "certificate": %q, "privateKey": %[2]q, "httpPort": %d, "tlsPort": %d,
		"keyAlgorithm": "ecdsa", "retryAfter": {"authz": 1, "order": 1},
		"profiles": {"default": {"description": "90 days", "validityPeriod": 7776000}}}}`,
		addr, lab.CertFile, netip.MustParseAddrPort(httpAddr).Port(), netip.MustParseAddrPort(tlsAddr).Port()))
	environ := []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0"}
	harness.StartProgram(t, environ, "pebble", "-config", config, "-dnsserver", startResolver(t)).AwaitLog("ACME directory available")
	return "https://" + addr + "/dir"
}

func awaitCertificate(p *harness.Process) (leaf *x509.Certificate) {
	p.T.Helper()
	harness.Wait(p.T, "a certificate is served", func() bool {
		conn, err := tls.Dial("tcp", p.HTTPS, &tls.Config{ServerName: domain, InsecureSkipVerify: true})
		if err != nil {
			return false
		}
		defer conn.Close()
		leaf = conn.ConnectionState().PeerCertificates[0]
		return true
	})
	return leaf
}

func TestIngressThatDidNotOrderAnswersTheChallengeAndServesTheCertificate(t *testing.T) {
	t.Parallel()
	for _, challenge := range []string{"http-01", "tls-alpn-01"} {
		t.Run(challenge, func(t *testing.T) {
			t.Parallel()
			lab, store := harness.NewLab(t), startRedis(t)
			refusing := lab.Server(http.NotFoundHandler()).URL
			env := harness.Env{"TLS_CERT": "", "DOMAINS": domain, "ACME_CA": lab.CAFile, "ACME_DIRECTORY": refusing}
			answerer := serveShared(lab, 1, store.url(), env)[0]
			httpAddr, tlsAddr := answerer.HTTP, harness.SpareAddress(t)
			if challenge == "tls-alpn-01" {
				httpAddr, tlsAddr = tlsAddr, answerer.HTTPS
			}
			env["ACME_DIRECTORY"] = startPebble(t, lab, httpAddr, tlsAddr)
			orderer := serveShared(lab, 1, store.url(), env)[0]

			issued := awaitCertificate(orderer)
			assert.Contains(t, issued.Issuer.CommonName, "Pebble")
			answerer.Signal(syscall.SIGHUP) // which spares the wait for its next try
			assert.True(t, issued.Equal(awaitCertificate(answerer)))

			orderer.Kill()
			answerer.Kill()
			store.Kill()
			again := maps.Clone(answerer.Env)
			again["TLS_CERT"] = ""
			assert.True(t, issued.Equal(awaitCertificate(lab.Serve(again))), "a start without Redis")

			store.start()
			client := store.client()
			harness.Wait(t, "the certificate is written back", func() bool {
				return client.Exists(t.Context(), "callgate:v1:cert:"+domain).Val() == 1
			})
			env["ACME_DIRECTORY"] = refusing
			assert.True(t, issued.Equal(awaitCertificate(serveShared(lab, 1, store.url(), env)[0])), "a new ingress")
		})
	}
}
