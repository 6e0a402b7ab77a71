package released_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// setting is what an operator can decide about a fleet.
type setting struct {
	name, state string
	cap         int
}

func settingsByURL(p *harness.Process) map[string]setting {
	p.T.Helper()
	all := map[string]setting{}
	for _, view := range p.Views() {
		all[view.URL] = setting{view.Name, view.State, view.Cap}
	}
	return all
}

// operate starts a released ingress and makes each kind of change that it stores. It
// returns the fleets as they must then be for any later release.
func operate(lab *harness.Lab, r release, env harness.Env) (*harness.Process, map[string]setting) {
	lab.T.Helper()
	fleets, _ := lab.Fleets(8)
	env["FLEETS"] = list(fleets[:3]) + "," + list(fleets[3:5], "east", "west")
	p := serve(lab, r.binary(lab.T), env)

	must(p, "POST", "/api/v1/fleets/fleet1/drain", "")
	must(p, "POST", "/api/v1/fleets/fleet2/drain", "")
	must(p, "POST", "/api/v1/fleets/fleet2/ready", "")
	require.Equal(lab.T, "\n", socket(p, "set maxconn server cxbcore_wss_fleet/fleet3 5"))
	must(p, "POST", "/api/v1/fleets/east/maint", "")
	require.Equal(lab.T, "\n", socket(p, "set maxconn server cxbcore_wss_fleet/west 7"))
	must(p, "PUT", "/api/v1/fleets/added", fmt.Sprintf(`{"url": %q, "maxconn": 9}`, fleets[5].URL()))
	must(p, "POST", "/api/v1/fleets/added/drain", "")
	must(p, "PUT", "/api/v1/fleets/registered", fmt.Sprintf(`{"url": %q, "ttl_seconds": 3600}`, fleets[6].URL()))
	must(p, "PUT", "/api/v1/fleets/removed", fmt.Sprintf(`{"url": %q}`, fleets[7].URL()))
	must(p, "DELETE", "/api/v1/fleets/removed", "")

	want := map[string]setting{
		fleets[0].URL(): {"fleet1", "drain", 16},
		fleets[1].URL(): {"fleet2", "ready", 16},
		fleets[2].URL(): {"fleet3", "ready", 5},
		fleets[3].URL(): {"east", "maint", 16},
		fleets[4].URL(): {"west", "ready", 7},
		fleets[5].URL(): {"added", "drain", 9},
		fleets[6].URL(): {"registered", "ready", 16},
	}
	require.Equal(lab.T, want, settingsByURL(p))
	return p, want
}

// socket sends one command to the HAProxy socket, and returns the reply.
func socket(p *harness.Process, command string) string {
	p.T.Helper()
	conn, err := net.Dial("unix", filepath.Join(p.Env["STATE_DIR"], "admin.sock"))
	require.NoError(p.T, err)
	defer conn.Close()
	require.NoError(p.T, conn.SetDeadline(time.Now().Add(harness.Patience)))
	_, err = io.WriteString(conn, command+"\n")
	require.NoError(p.T, err)
	reply, err := io.ReadAll(conn)
	require.NoError(p.T, err)
	return string(reply)
}

func stop(p *harness.Process) {
	p.T.Helper()
	p.Signal(syscall.SIGTERM)
	require.Zero(p.T, p.ExitCode())
}

func TestItsStateDirectoryOpensWhole(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		old, want := operate(lab, r, harness.Env{})
		stop(old)

		first := lab.Serve(old.Env)
		assert.Equal(t, want, settingsByURL(first))
		assert.Contains(t, must(first, "GET", "/api/v1/fleets/registered", ""), `"ttl_seconds"`)

		// A change makes the new release write the file in its own way.
		must(first, "POST", "/api/v1/fleets/fleet2/drain", "")
		must(first, "POST", "/api/v1/fleets/fleet2/ready", "")
		stop(first)
		assert.Equal(t, want, settingsByURL(lab.Serve(old.Env)))
	})
}

func TestAHostsStateDirectoryOpensWhole(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		for id := 1; id <= 2; id++ {
			worker, err := fleetsim.StartWorker(fleetsim.Options{ID: id, Socket: filepath.Join(lab.Dir, fmt.Sprintf("worker-%d.sock", id))})
			require.NoError(t, err)
			t.Cleanup(worker.Close)
		}
		old := lab.Start(harness.Launch{Binary: r.binary(t), Args: []string{"host"}, Env: harness.Env{"WORKERS": lab.Dir + "/worker-*.sock"}})
		harness.Wait(t, "the workers are found", func() bool { return len(old.Views()) == 2 })
		must(old, "POST", "/api/v1/fleets/"+old.Views()[1].Name+"/drain", "")
		want := settingsByURL(old)
		stop(old)

		p := lab.Start(harness.Launch{Args: []string{"host"}, Env: old.Env})
		harness.Wait(t, "the workers are found", func() bool { return len(p.Views()) == 2 })
		assert.Equal(t, want, settingsByURL(p))
	})
}

const domain = "calls.test"

// served returns the certificates that clients get: one with ECDSA, and one with only RSA.
func served(p *harness.Process) (leaves []*x509.Certificate) {
	p.T.Helper()
	for _, suite := range []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256} {
		// The leaves are compared with each other, so their root does not matter.
		config := &tls.Config{ServerName: domain, InsecureSkipVerify: true, MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{suite}}
		harness.Wait(p.T, "a certificate is served for "+tls.CipherSuiteName(suite), func() bool {
			conn, err := tls.DialWithDialer(&net.Dialer{Timeout: harness.Patience}, "tcp", p.HTTPS, config)
			if err != nil {
				return false
			}
			defer conn.Close()
			leaves = append(leaves, conn.ConnectionState().PeerCertificates[0])
			return true
		})
	}
	return leaves
}

func TestItsCertificatesStayInUse(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		binary := r.binary(t)
		pebble, env := lab.Authority(domain)
		old := serve(lab, binary, env)
		issued := served(old)
		harness.Wait(t, "both certificates are stored", func() bool {
			_, errECDSA := os.Stat(filepath.Join(old.Env["STATE_DIR"], "certs", domain))
			_, errRSA := os.Stat(filepath.Join(old.Env["STATE_DIR"], "certs", domain+"+rsa"))
			return errECDSA == nil && errRSA == nil
		})
		stop(old)
		pebble.Kill()

		maps.Copy(env, old.Env)
		assert.Equal(t, issued, served(lab.Serve(env)))
	})
}

func TestItsOrdersOfCertificatesStillCount(t *testing.T) {
	against(t, sinceSecondRelease, func(t *testing.T, r release) {
		lab := harness.NewLab(t)
		_, env := lab.Authority(domain)
		env["STATE_DIR"], env["FLEETS"] = lab.Dir, lab.Fleet(fleetsim.Options{}).URL()
		old, current := r.binary(t), harness.Binary(t)
		for _, binary := range []string{old, old, old, old, current} {
			p := lab.Start(harness.Launch{Binary: binary, Env: env})
			p.AwaitLog("certificate loaded")
			p.Kill()
			require.NoError(t, os.Remove(filepath.Join(lab.Dir, "certs", domain)))
		}
		for _, binary := range []string{current, old} {
			p := lab.Start(harness.Launch{Binary: binary, Env: env})
			p.AwaitLog("the limit of 5 certificates in a week is reached")
			p.Kill()
		}
	})
}
