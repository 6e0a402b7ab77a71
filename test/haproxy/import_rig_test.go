package haproxy_test

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// site is one configuration, served both by HAProxy and by its import.
type site struct {
	*harness.Lab
	environ []string    // of HAProxy and the import
	env     harness.Env // of the ingress
	port    int         // HAProxy's
	config  string
	secure  bool
	ingress *harness.Process
}

// bot accepts a call on any path, and says its name. It fails a probe unless that is for probePath.
func (s *site) bot(name string, callStatus int, probePath string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Bot", name)
		switch {
		case r.Header.Get("Upgrade") != "":
			w.Header().Set("Upgrade", "websocket")
			w.Header().Set("Connection", "Upgrade")
			w.Header().Set("Sec-WebSocket-Accept", "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=")
			w.WriteHeader(callStatus)
		case r.URL.Path != probePath:
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	s.T.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func newSite(t *testing.T) *site {
	t.Parallel()
	return &site{Lab: harness.NewLab(t), port: harness.SparePort(t)}
}

// write writes the configuration. In it, BIND, BOTS, WEB and DIR stand for the
// listener's address, two servers and the lab's directory.
func (s *site) write(config string) {
	s.secure = strings.Contains(config, " ssl ")
	s.config = s.Write("haproxy.cfg", "defaults\n mode http\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n"+strings.NewReplacer(
		"BIND", harness.Loopback(s.port), "DIR", s.Dir,
		"BOTS", s.bot("bots", http.StatusSwitchingProtocols, "/healthz"), "WEB", s.bot("web", http.StatusSwitchingProtocols, ""),
	).Replace(config)+"\n")
}

func (s *site) importWith(flags ...string) harness.Result {
	var stdout, stderr strings.Builder
	command := exec.Command(harness.Binary(s.T), append([]string{"init", "--from-haproxy", s.config, filepath.Join(s.Dir, "out")}, flags...)...)
	command.Env, command.Stdout, command.Stderr = append(harness.Env{}.Environ(), s.environ...), &stdout, &stderr
	_ = command.Run() // the code tells
	return harness.Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: command.ProcessState.ExitCode()}
}

// start runs HAProxy, and an ingress on the import. Only the ports and the state directory are the test's.
func (s *site) start(flags ...string) {
	s.T.Helper()
	harness.StartProgram(s.T, s.environ, "haproxy", "-db", "-n", "50", "-f", s.config)
	result := s.importWith(flags...)
	require.Zero(s.T, result.Code, result.Stderr)
	env := harness.Env{"TLS_CERT": "", "FLEET_CA": ""}
	maps.Copy(env, s.env)
	s.ingress = s.Start(harness.Launch{
		Args: []string{"serve", "--env-file", filepath.Join(s.Dir, "out", "callgate.env")},
		Env:  env,
	})
	harness.Wait(s.T, "HAProxy listens", func() bool {
		conn, err := net.Dial("tcp", harness.Loopback(s.port))
		return err == nil && conn.Close() == nil
	})
}

func (s *site) imported(name string) string {
	text, err := os.ReadFile(filepath.Join(s.Dir, "out", name))
	require.NoError(s.T, err)
	return string(text)
}

// attempt is a call, with the bot that it should reach, if any.
type attempt struct {
	reaches            string
	path, from, header string
	certificate        *tls.Certificate
}

// place returns the name of the bot that answered, or nothing for any refusal.
func (s *site) place(addr string, a attempt) string {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(cmp.Or(a.from, "127.0.0.1"))}}
	conn, err := dialer.Dial("tcp", addr)
	if err != nil {
		return "" // a rejection can be this quick
	}
	defer conn.Close()
	require.NoError(s.T, conn.SetDeadline(time.Now().Add(harness.Patience)))
	if s.secure {
		config := s.TLS()
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return cmp.Or(a.certificate, new(tls.Certificate)), nil
		}
		conn = tls.Client(conn, config)
	}
	head := []string{
		"GET " + cmp.Or(a.path, "/ws/bot") + " HTTP/1.1", "Upgrade: websocket", "Connection: Upgrade",
		"Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==",
	}
	if !strings.HasPrefix(a.header, "Host:") {
		head = append(head, "Host: calls.test")
	}
	if a.header != "" {
		head = append(head, a.header)
	}
	_, _ = fmt.Fprint(conn, strings.Join(head, "\r\n"), "\r\n\r\n") // the read fails too
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)  //nolint:bodyclose // the connection is closed
	if err != nil || response.StatusCode != http.StatusSwitchingProtocols {
		return ""
	}
	return response.Header.Get("Bot")
}

// compare requires the expected verdict of both. The import has only the bots.
func (s *site) compare(attempts ...attempt) {
	s.T.Helper()
	for _, a := range attempts {
		assert.Equal(s.T, a.reaches, s.place(harness.Loopback(s.port), a), "HAProxy: %+v", a)
		assert.Equal(s.T, strings.TrimPrefix(a.reaches, "web"), s.place(s.ingress.HTTPS, a), "the import: %+v", a)
	}
}
