//go:build slow

package shipping

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv/nameserver"
)

// startCluster starts etcd and an API server, with no node, and returns kubectl for them.
func startCluster(t *testing.T, lab *harness.Lab) shell {
	t.Helper()
	clients, peers := "http://"+harness.Loopback(harness.SparePort(t)), "http://"+harness.Loopback(harness.SparePort(t))
	harness.StartProgram(t, nil, "etcd", "--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)

	port, token := harness.SparePort(t), rand.Text()
	harness.StartProgram(t, nil, "kube-apiserver", "--etcd-servers", clients,
		"--bind-address", "127.0.0.1", "--advertise-address", "127.0.0.1", "--secure-port", fmt.Sprint(port), "--permit-address-sharing",
		"--tls-cert-file", lab.CertFile, "--tls-private-key-file", lab.CertFile, "--endpoint-reconciler-type", "none",
		"--token-auth-file", lab.Write("tokens", token+",admin,admin,system:masters\n"), "--service-cluster-ip-range", "10.0.0.0/24",
		"--service-account-key-file", lab.CertFile, "--service-account-signing-key-file", lab.CertFile, "--service-account-issuer", "test")
	kubectl := program(t, "kubectl", "--kubeconfig", os.DevNull, "--cache-dir", lab.Dir, "--namespace", "callgate",
		"--server", "https://"+harness.Loopback(port), "--certificate-authority", lab.CAFile, "--token", token)
	harness.Wait(t, "the API server is ready", func() bool { return kubectl.try("get", "--raw", "/readyz").Code == 0 })
	return kubectl
}

func get[T any](kubectl shell, object, path string) (value T) {
	kubectl.t.Helper()
	require.NoError(kubectl.t, json.Unmarshal([]byte(kubectl.run("get", object, "--output", "jsonpath={"+path+"}")), &value))
	return value
}

type container struct {
	Args    []string
	EnvFrom []struct{ ConfigMapRef struct{ Name string } }
	Env     []struct {
		Name, Value string
		ValueFrom   struct{ SecretKeyRef struct{ Name, Key string } }
	}
	Ports []struct {
		Name          string
		ContainerPort int
	}
	VolumeMounts   []struct{ Name, MountPath string }
	ReadinessProbe struct{ HTTPGet struct{ Path, Port string } }
	LivenessProbe  struct{ Exec struct{ Command []string } }
}

// variables is a container's environment.
type variables map[string]string

func (v variables) expand(text string) string {
	return regexp.MustCompile(`\$\(\w+\)`).ReplaceAllStringFunc(text, func(name string) string { return v[strings.Trim(name, "$()")] })
}

// containerOf returns a Deployment's container as a kubelet would start it.
func containerOf(kubectl shell, deployment string) (container, variables) {
	kubectl.t.Helper()
	c, env := get[container](kubectl, "deployment/"+deployment, ".spec.template.spec.containers[0]"), variables{}
	for _, source := range c.EnvFrom {
		maps.Copy(env, get[variables](kubectl, "configmap/"+source.ConfigMapRef.Name, ".data"))
	}
	for _, variable := range c.Env {
		env[variable.Name] = env.expand(variable.Value)
		if ref := variable.ValueFrom.SecretKeyRef; ref.Name != "" {
			value := get[map[string][]byte](kubectl, "secret/"+ref.Name, ".data")[ref.Key]
			require.NotEmpty(kubectl.t, value, "the Secret %s has no %s", ref.Name, ref.Key)
			env[variable.Name] = string(value)
		}
	}
	for i, arg := range c.Args {
		c.Args[i] = env.expand(arg)
	}
	return c, env
}

func TestKubernetesManifests(t *testing.T) {
	lab := harness.NewLab(t)
	kubectl := startCluster(t, lab)
	applied := kubectl.try("apply", "--kustomize", "deploy/kubernetes")
	require.Zero(t, applied.Code, applied.Stderr)
	assert.Empty(t, applied.Stderr, "warnings")
	kubectl.run("create", "secret", "tls", "callgate-tls", "--cert", lab.CertFile, "--key", lab.CertFile)
	kubectl.run("create", "secret", "generic", "callgate", "--from-literal", "admin-token="+rand.Text(), "--from-literal", "redis-password="+rand.Text())

	t.Run("the namespace admits their pods, and no others", func(t *testing.T) {
		kubectl := kubectl
		kubectl.t = t
		kubectl.run("create", "serviceaccount", "default") // which a controller would make
		for _, name := range []string{"callgate", "redis", "bots"} {
			spec := get[json.RawMessage](kubectl, "deployment/"+name, ".spec.template.spec")
			create := kubectl
			create.input = fmt.Sprintf(`{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": %q}, "spec": %s}`, name, spec)
			create.run("create", "--dry-run=server", "--filename", "-")
		}
		assert.Contains(t, kubectl.try("run", "plain", "--image", "callgate", "--dry-run=server").Stderr, `violates PodSecurity "restricted`)
	})

	t.Run("two ingresses with their settings carry calls", func(t *testing.T) {
		kubectl := kubectl
		kubectl.t = t
		runPods(t, kubectl, lab)
	})
}

// runPods stands in for a node: it starts each container's command on loopback, with free
// ports and with the volumes in temporary directories.
func runPods(t *testing.T, kubectl shell, lab *harness.Lab) {
	redis, _ := containerOf(kubectl, "redis")
	redisPort := harness.SparePort(t)
	harness.StartProgram(t, nil, "redis-server", append(redis.Args, "--bind", "127.0.0.1", "--port", fmt.Sprint(redisPort))...).
		AwaitLog("Ready to accept connections")

	bots, _ := containerOf(kubectl, "bots")
	require.Equal(t, "None", kubectl.run("get", "service/bots", "--output", "jsonpath={.spec.clusterIP}"))
	pods := []string{"127.0.14.1", "127.0.14.2"}
	for _, pod := range pods {
		harness.StartProgram(t, nil, harness.Binary(t), strings.Fields(strings.ReplaceAll(strings.Join(bots.Args, " "), "0.0.0.0", pod))...)
	}
	names := nameserver.Start(t)
	names.Set("bots.callgate.svc.cluster.local", pods...)

	ingress, variables := containerOf(kubectl, "callgate")
	moves := []string{"@redis:6379", "@" + harness.Loopback(redisPort)}
	for _, mount := range ingress.VolumeMounts {
		if mount.Name == "tls" {
			moves = append(moves, mount.MountPath, lab.Dir)
		}
	}
	for name, content := range get[map[string][]byte](kubectl, "secret/callgate-tls", ".data") {
		require.NoError(t, os.WriteFile(filepath.Join(lab.Dir, name), content, 0o600))
	}
	env := harness.Env{"DNS_SERVER": names.Addr, "FLEET_CA": "", "CHECK_INTERVAL": ""}
	for name, value := range variables {
		if name, ok := strings.CutPrefix(name, "CALLGATE_"); ok {
			env[name] = strings.NewReplacer(moves...).Replace(value)
		}
	}
	for _, port := range ingress.Ports {
		setting := strings.ToUpper(port.Name) + "_ADDR"
		assert.Equal(t, fmt.Sprint(":", port.ContainerPort), env[setting])
		env[setting] = net.JoinHostPort("127.0.0.1", "0")
	}

	delay, err := time.ParseDuration(env["SHUTDOWN_DELAY"])
	require.NoError(t, err)
	timeout, err := time.ParseDuration(env["SHUTDOWN_TIMEOUT"])
	require.NoError(t, err)
	assert.Greater(t, get[float64](kubectl, "deployment/callgate", ".spec.template.spec.terminationGracePeriodSeconds"), (delay + timeout).Seconds())

	require.Equal(t, "admin", ingress.ReadinessProbe.HTTPGet.Port)
	ready := func(p *harness.Process) bool { // as a kubelet asks, with no token
		request, err := http.NewRequest(http.MethodGet, "http://"+p.Admin+ingress.ReadinessProbe.HTTPGet.Path, nil)
		require.NoError(t, err)
		response, _ := p.Do(request)
		return response.Status == http.StatusOK
	}
	ours := *lab
	ours.T = t
	var replicas []*harness.Process
	for range get[int](kubectl, "deployment/callgate", ".spec.replicas") {
		p := ours.Start(harness.Launch{Args: ingress.Args, Env: env})
		harness.Wait(t, "the pod is ready", func() bool { return ready(p) && p.Metric("callgate_redis_up") == 1 })
		assert.Len(t, p.Views(), len(pods))
		assert.Zero(t, p.Run(ingress.LivenessProbe.Exec.Command[1:]...).Code)
		assert.NotContains(t, p.Log(), "unknown setting")
		replicas = append(replicas, p)
	}
	require.Len(t, replicas, 2)

	leaving, staying := replicas[0], replicas[1]
	call := leaving.Call()
	staying.AwaitCalls(1)
	leaving.Signal(syscall.SIGTERM)
	harness.Wait(t, "the stopping pod is not ready", func() bool { return !ready(leaving) })
	harness.HangUpWhole(t, call, leaving.Call(), staying.Call())
}
