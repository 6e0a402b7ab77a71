package host_test

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

func listen(t testing.TB) *net.TCPListener {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// runPeer runs a program with listener as descriptor 3, so no other test can take its port.
func runPeer(t *testing.T, listener *net.TCPListener, command *exec.Cmd) {
	t.Helper()
	file, err := listener.File()
	require.NoError(t, err)
	defer file.Close()
	var output bytes.Buffer
	command.ExtraFiles, command.Stdout, command.Stderr = []*os.File{file}, &output, &output
	require.NoError(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Signal(syscall.SIGTERM) // nginx then ends its worker
		_ = command.Wait()
		if t.Failed() {
			t.Log(output.String())
		}
	})
}

// The check is the one that operators use. /up tells what HAProxy has made of it.
const haproxyConfig = `
global
    maxconn 50
defaults
    mode http
    timeout connect 30s
    timeout client 30s
    timeout server 30s
frontend calls
    bind fd@3 ssl crt %s
    http-request return status 200 if { path /up } { nbsrv(hosts) 1 }
    http-request return status 503 if { path /up }
    default_backend hosts
backend hosts
    balance leastconn
    option httpchk GET /health/fleet
    http-check expect rstring "\"fleet_available\":([1-9]|1[0-6])[,}]"
    timeout check 3s
    server host1 %s ssl verify required ca-file %s sni str(localhost) check-sni localhost maxconn 16 check inter 500ms fall 2 rise 2
`

func TestHAProxyFollowsFleetHealthWhileBusyWorkersTakeSixSeconds(t *testing.T) {
	t.Parallel()
	haproxy := testenv.Program(t, "haproxy")
	m, front := newHost(t, 3, nil), listen(t)
	for _, worker := range m.workers {
		worker.SlowHealthWhileBusy(6 * time.Second)
	}
	config := m.Write("haproxy.cfg", fmt.Sprintf(haproxyConfig, m.CertFile, m.HTTPS, m.CAFile))
	runPeer(t, front, exec.Command(haproxy, "-db", "-f", config))
	awaitStatus := func(what string, status int) {
		request, err := http.NewRequest(http.MethodGet, "https://"+front.Addr().String()+"/up", nil)
		require.NoError(t, err)
		harness.Wait(t, what, func() bool {
			response, err := m.Do(request)
			return err == nil && response.Status == status
		})
	}

	require.Equal(t, http.StatusOK, m.post("/attach").Status)
	require.Equal(t, http.StatusOK, m.post("/livekit/widget").Status)
	last := m.Call()
	awaitStatus("HAProxy ejects the full host", http.StatusServiceUnavailable)
	harness.HangUpWhole(t, last)
	awaitStatus("HAProxy restores it", http.StatusOK)

	call, err := m.Dial("wss://" + front.Addr().String() + "/exotel/bot")
	require.NoError(t, err)
	harness.HangUpWhole(t, call)
}

// Simulated workers do not ask each other, so a fixed body stands in for /health/fleet.
const nginxConfig = `
daemon off;
user root; # ignored unless we are root, whose sockets nobody else may use
pid DIR/nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path DIR/temp;
    proxy_temp_path DIR/temp;
    fastcgi_temp_path DIR/temp;
    uwsgi_temp_path DIR/temp;
    scgi_temp_path DIR/temp;
    upstream one_call_each {
        least_conn;
        server unix:DIR/worker-1.sock max_conns=1 max_fails=0;
        server unix:DIR/worker-2.sock max_conns=1 max_fails=0;
    }
    server {
        listen ADDRESS ssl;
        ssl_certificate CERT;
        ssl_certificate_key CERT;
        proxy_http_version 1.1;
        error_page 502 =429 @at_capacity;
        location @at_capacity { return 429; }
        location = /health/fleet {
            return 200 '{"status":"ok","fleet_calls":0,"fleet_max":2,"fleet_available":2,"workers":[]}';
        }
        location ~ ^/(ws|exotel)/ {
            proxy_set_header Connection upgrade;
            proxy_set_header Upgrade $http_upgrade;
            proxy_pass http://one_call_each;
        }
    }
}
`

func TestIngressFillsACallgateHostAndAnNginxHostAlike(t *testing.T) {
	t.Parallel()
	nginx := testenv.Program(t, "nginx")
	m := newHost(t, 4, harness.Env{"TRUSTED_PROXIES": "127.0.0.1"})
	require.Equal(t, http.StatusOK, m.post("/attach").Status)

	old, front := newMachine(m.lab, 2), listen(t)
	config := strings.NewReplacer("DIR", old.dir, "ADDRESS", front.Addr().String(), "CERT", m.CertFile).Replace(nginxConfig)
	command := exec.Command(nginx, "-e", "stderr", "-p", old.dir, "-c", m.Write("nginx.conf", config))
	command.Env = []string{"NGINX=3;"} // how nginx inherits a listener
	runPeer(t, front, command)

	ingress := m.Serve(harness.Env{"FLEETS": "new=" + m.HTTPS + ",old=" + front.Addr().String()})
	ingress.AwaitFleet("new", "has 3 free", func(fleet harness.FleetView) bool { return isUp(fleet) && fleet.Free == 3 })
	ingress.AwaitFleet("old", "has 2 free", func(fleet harness.FleetView) bool { return isUp(fleet) && fleet.Free == 2 })
	calls := ingress.Calls(5)
	assert.Equal(t, 3, m.totals().Calls)
	assert.Equal(t, 2, old.totals().Calls)
	harness.HangUpWhole(t, calls...)

	harness.Wait(t, "both have logged the calls", func() bool {
		return len(m.Logged("call ended")) == 3 && len(ingress.Logged("call ended")) == 5
	})
	assert.Contains(t, ingress.Log(), m.Logged("call ended")[0]["id"], "a call has one id in both logs")
}
