//go:build slow

package shipping

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

const image = "localhost/callgate"

// engine is buildah and podman on a store of the test's own. It uses no registry.
type engine struct {
	buildah, podman shell
	policy          string
}

func newEngine(t *testing.T) engine {
	t.Helper()
	binary, err := filepath.EvalSymlinks(testenv.Program(t, "podman"))
	require.NoError(t, err)
	prefix, dir := filepath.Dir(filepath.Dir(binary)), harness.ShortDir(t)
	config := filepath.Join(dir, "containers.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, `[containers]
default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
[engine]
helper_binaries_dir = [%q]
cgroup_manager = "cgroupfs"
events_logger = "none"
lock_type = "file"
tmp_dir = %q
`, prefix+"/lib/podman", dir+"/tmp"), 0o600))

	store := []string{"--storage-driver", "vfs", "--root", dir + "/root", "--runroot", dir + "/run"}
	e := engine{buildah: program(t, "buildah", store...), podman: program(t, "podman", store...), policy: prefix + "/etc/containers/policy.json"}
	e.buildah.environ = []string{"CONTAINERS_CONF=" + config, "BUILDAH_ISOLATION=chroot"}
	e.podman.environ = e.buildah.environ
	t.Cleanup(func() { e.podman.run("rm", "--all", "--force", "--time", "0") })
	return e
}

// build builds the Dockerfile. In place of its base stands busybox with this machine's Go.
func (e engine) build(t *testing.T) {
	t.Helper()
	dockerfile, err := os.ReadFile(filepath.Join(harness.Root(), "Dockerfile"))
	require.NoError(t, err)
	base := regexp.MustCompile(`golang:\S+`).Find(dockerfile)

	context := t.TempDir()
	shell{t: t}.run("cp", testenv.Program(t, "busybox"), context)
	require.NoError(t, os.WriteFile(filepath.Join(context, "Dockerfile"), []byte(`FROM scratch
COPY busybox /bin/busybox
RUN ["/bin/busybox", "sh", "-c", "/bin/busybox --install -s /bin && mkdir -m 1777 /tmp"]
ENV PATH=/usr/local/go/bin:/bin GOPATH=/go GOCACHE=/gocache GOPROXY=file:///modproxy GOFLAGS=-buildvcs=false
`), 0o600))
	build := e.buildah.with("build", "--pull=never", "--format", "docker", "--network", "host", "--signature-policy", e.policy)
	build.run("--tag", "docker.io/library/"+string(base), context)

	goTool := program(t, "go")
	goTool.run("mod", "download")
	goEnv := func(name string) string { return strings.TrimSpace(goTool.run("env", name)) }
	build.run("--tag", image, "--build-arg", "VERSION=1.0.0",
		"--volume", goEnv("GOROOT")+":/usr/local/go:ro",
		"--volume", goEnv("GOMODCACHE")+"/cache/download:/modproxy:ro",
		"--volume", goEnv("GOCACHE")+":/gocache", ".")
}

// start runs the image as a locked-down container, with the lab's directory and these volumes.
func (e engine) start(lab *harness.Lab, name string, env harness.Env, volumes ...string) *harness.Process {
	lab.T.Helper()
	run := e.podman.with("run", "--name", name, "--network", "host", "--read-only", "--cap-drop", "ALL", "--env", "CALLGATE_*")
	for _, volume := range slices.Concat(volumes, []string{lab.Dir + ":" + lab.Dir + ":ro"}) {
		run = run.with("--volume", volume)
	}
	env["STATE_DIR"] = "" // the image has its own
	return lab.Start(harness.Launch{Wrapper: run.prefix, Binary: image, Env: env, Environ: run.environ})
}

func TestImage(t *testing.T) {
	needRoot(t)
	e := newEngine(t)
	e.build(t)

	t.Run("it carries a call, finishes it when stopped, and leaves its volume to the next", func(t *testing.T) {
		lab := openLab(t)
		_, fleets := lab.Fleets(2)
		// The commands in the container find the process by this setting.
		env := harness.Env{"FLEETS": fleets, "ADMIN_ADDR": harness.SpareAddress(t)}
		old := e.start(lab, "old", env, "callgate:/var/lib/callgate")
		call := old.Call()
		e.podman.run("healthcheck", "run", "old")
		assert.Contains(t, e.podman.run("exec", "old", "callgate", "status"), "version 1.0.0")
		e.podman.run("exec", "old", "callgate", "drain", "fleet2")

		e.podman.run("kill", "--signal", "TERM", "old")
		old.AwaitLog("stopping once the calls have ended")
		harness.HangUpWhole(t, call)
		assert.Zero(t, old.ExitCode())

		next := e.start(lab, "next", env, "callgate:/var/lib/callgate")
		assert.Equal(t, "drain", next.Views()[1].State)
		harness.HangUpWhole(t, next.Call())
	})

	t.Run("a second container on the volume of certificates orders none", func(t *testing.T) {
		lab := openLab(t)
		pebble, env := lab.Authority("calls.test")
		const volume = "callgate-certs:/var/lib/callgate/certs"
		certificate := func(p *harness.Process) (expiry string) {
			harness.Wait(t, "there is a certificate", func() bool {
				expiry = regexp.MustCompile(`"calls.test": ?"20[^"]+"`).FindString(p.API("GET", "/api/v1/status", "").Body)
				return expiry != ""
			})
			return expiry
		}
		issued := certificate(e.start(lab, "blue", env, volume))
		pebble.Kill()
		assert.Equal(t, issued, certificate(e.start(lab, "green", env, volume)))
	})
}
