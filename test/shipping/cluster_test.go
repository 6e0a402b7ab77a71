//go:build slow && linux

package shipping

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
	"callgate/test/testenv/pgserver"
)

// The files in testdata/cluster have the first two as well.
const (
	nodeDir     = "/run/node"
	nodeAddress = "10.77.0.1"

	isolatedVariable = "SHIPPING_ISOLATED"
	// clusterPatience is how long a pod or a daemon may take to start on a busy machine.
	clusterPatience = 5 * time.Minute
)

// isolated runs the test again in namespaces of its own, where all its processes, mounts and
// addresses end with it. It reports true in that run, and false once that run has passed.
func isolated(t *testing.T) bool {
	t.Helper()
	if os.Getenv(isolatedVariable) != "" {
		return true
	}
	needRoot(t)
	pgserver.Require(t)
	for _, name := range []string{"containerd", "kubelet", "coredns", "helm", "nft"} {
		testenv.Program(t, name) // here, as the inner run may not skip
	}
	// The shell stays as process 1, to collect the orphans that containers leave.
	command := exec.Command(testenv.Program(t, "unshare"), "--net", "--mount", "--uts", "--ipc", "--cgroup",
		"--pid", "--mount-proc", "--kill-child", "sh", "-c", `"$@"; exit`, "sh",
		os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
	command.Env = append(os.Environ(), isolatedVariable+"=1", "CALLGATE_TEST_REQUIRE=1", "CALLGATE_TEST_BINARY="+harness.Binary(t))
	command.Stdout, command.Stderr = t.Output(), t.Output()
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(t, command.Run())
	return false
}

// await is [harness.Wait] at the pace of a cluster.
func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(clusterPatience); !condition(); time.Sleep(time.Second) {
		require.True(t, time.Now().Before(deadline), "timed out waiting until %s", what)
	}
}

// shieldMachine hides the directories that a node writes to, and locks the kernel's settings
// that no namespace covers.
func shieldMachine(t *testing.T) {
	t.Helper()
	mount := program(t, "mount")
	for _, dir := range []string{"/run", "/var/lib", "/var/log"} {
		mount.run("--types", "tmpfs", "--options", "mode=755", "tmpfs", dir)
	}
	mount.run("--make-rshared", "/")
	require.NoError(t, os.CopyFS(nodeDir, os.DirFS("testdata/cluster")))
	t.Setenv("HOME", nodeDir)
	t.Setenv("TMPDIR", nodeDir)

	for _, dir := range []string{"/proc/sys/kernel", "/proc/sys/vm"} {
		mount.run("--bind", "--read-only", dir, dir)
	}
	// A kubelet does not start unless it finds these values or can write them.
	for setting, value := range map[string]string{
		"vm/overcommit_memory": "1", "vm/panic_on_oom": "0", "kernel/panic": "10", "kernel/panic_on_oops": "1",
		"kernel/keys/root_maxkeys": "1000000", "kernel/keys/root_maxbytes": "25000000",
	} {
		standIn := filepath.Join(nodeDir, filepath.Base(setting))
		require.NoError(t, os.WriteFile(standIn, []byte(value), 0o644))
		mount.run("--bind", standIn, "/proc/sys/"+setting)
	}
}

// startNetwork gives the node its address. Its default route leads to a bridge with no
// ports: a Service's address needs some route, and nothing may get out.
func startNetwork(t *testing.T) {
	t.Helper()
	require.NoError(t, syscall.Sethostname([]byte("node")))
	ip := program(t, "ip")
	ip.run("link", "set", "lo", "up")
	ip.run("link", "add", "nowhere", "up", "type", "bridge")
	ip.run("address", "add", nodeAddress+"/24", "dev", "nowhere")
	ip.run("route", "add", "default", "dev", "nowhere")
	require.NoError(t, os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0o644))
}

func startRuntime(t *testing.T) {
	t.Helper()
	// runc and the network plugins are beside containerd, where Debian's packages put them.
	usr := filepath.Dir(filepath.Dir(testenv.Program(t, "containerd")))
	t.Setenv("PATH", fmt.Sprintf("%[1]s/bin:%[1]s/sbin:%s:/usr/sbin", usr, os.Getenv("PATH")))
	require.NoError(t, os.Symlink(usr+"/lib/cni", nodeDir+"/cni"))
	harness.StartProgram(t, nil, "containerd", "--config", nodeDir+"/containerd.toml", "--log-level", "warn")

	ctr := program(t, "ctr", "--namespace", "k8s.io")
	await(t, "containerd answers", func() bool { return ctr.try("version").Code == 0 })
	// A container's empty cgroups would outlast the namespaces.
	t.Cleanup(func() {
		for task := range strings.FieldsSeq(ctr.run("tasks", "list", "--quiet")) {
			ctr.try("tasks", "delete", "--force", task) // containerd may get there first
		}
	})
}

// startCluster starts a Kubernetes of one node. It must run [isolated].
func startCluster(t *testing.T) {
	t.Helper()
	shieldMachine(t)
	startNetwork(t)
	startRuntime(t)

	const kubeconfig = nodeDir + "/kubeconfig"
	t.Setenv("KUBECONFIG", kubeconfig)
	lab := harness.NewLab(t)
	require.NoError(t, lab.CA.WriteFile(nodeDir+"/ca.pem"))
	harness.StartProgram(t, nil, "etcd", "--log-level", "error", "--unsafe-no-fsync")
	harness.StartProgram(t, nil, "kube-apiserver", "--etcd-servers", "http://127.0.0.1:2379",
		"--tls-cert-file", lab.CertFile, "--tls-private-key-file", lab.CertFile, "--token-auth-file", nodeDir+"/tokens.csv",
		"--service-account-key-file", lab.CertFile, "--service-account-signing-key-file", lab.CertFile, "--service-account-issuer", "test",
		"--advertise-address", nodeAddress, "--service-cluster-ip-range", "10.77.2.0/24", "--kubelet-preferred-address-types", "InternalIP")
	loadImages(t)
	kubectl := program(t, "kubectl")
	await(t, "the API server is ready", func() bool { return kubectl.try("get", "--raw", "/readyz").Code == 0 })

	for name, args := range map[string][]string{
		"kube-controller-manager": {"--leader-elect=false", "--service-account-private-key-file", lab.CertFile, "--flex-volume-plugin-dir", nodeDir + "/volume-plugins"},
		"kube-scheduler":          {"--leader-elect=false"},
		"kubelet":                 {"--config", nodeDir + "/kubelet.yaml", "--node-ip", nodeAddress},
		// A zero leaves the machine's own value alone.
		"kube-proxy": {"--proxy-mode=nftables", "--oom-score-adj=0", "--conntrack-max-per-core=0",
			"--conntrack-tcp-timeout-established=0", "--conntrack-tcp-timeout-close-wait=0"},
	} {
		harness.StartProgram(t, nil, name, append(args, "--kubeconfig", kubeconfig)...)
	}
	harness.StartProgram(t, nil, "coredns", "-conf", nodeDir+"/Corefile")
	await(t, "the node is ready", func() bool { return kubectl.try("wait", "--for=condition=Ready", "node/node").Code == 0 })
}

// startPostgres starts a PostgreSQL on the node, outside the cluster, and returns its URL for pods.
func startPostgres(t *testing.T) string {
	t.Helper()
	server, err := pgserver.New(harness.SparePort(t), "listen_addresses = '"+nodeAddress+"'\nhba_file = '"+nodeDir+"/pg_hba.conf'")
	require.NoError(t, err)
	t.Cleanup(server.Close)
	return strings.Replace(server.URL(), "127.0.0.1", nodeAddress, 1)
}
