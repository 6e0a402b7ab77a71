//go:build slow && linux

package shipping

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

// loadImages gives the node its images, made of this machine's programs, as it has no registry.
// Those that deploy/ names have the same names here.
func loadImages(t *testing.T) {
	t.Helper()
	sandbox := newRootFS(t)
	sandbox.install("sleep")
	sandbox.load("cluster.test/sandbox:1", "sleep", "infinity")

	callgate := newRootFS(t)
	callgate.installAs("callgate", harness.Binary(t))
	callgate.environ = []string{"CALLGATE_STATE_DIR=/var/lib/callgate"} // as in the Dockerfile
	callgate.load("registry.example.com/callgate:1.0.0", "callgate")

	redis := newRootFS(t)
	redis.install("redis-server")
	redis.load("docker.io/library/redis:7.2", "redis-server")

	bot := newRootFS(t)
	bot.install("sh", "sleep", "grep")
	bot.installPython("fastapi", "uvicorn", "websockets", "starlette", "pydantic", "anyio", "sniffio", "idna",
		"asgiref", "click", "h11", "typing_extensions.py")
	bot.copy("test/shipping/testdata/bot.py", "/app/bot.py")
	bot.load("cluster.test/uvicorn:1", "python3")
}

// rootFS is the files and the environment of an image.
type rootFS struct {
	t       *testing.T
	dir     string
	environ []string
}

func newRootFS(t *testing.T) rootFS {
	t.Helper()
	dir := harness.ShortDir(t)
	require.NoError(t, os.Chmod(dir, 0o755))
	return rootFS{t: t, dir: dir}
}

func (r rootFS) copy(from, to string) {
	r.t.Helper()
	require.NoError(r.t, os.MkdirAll(r.dir+filepath.Dir(to), 0o755))
	program(r.t, "cp").run("--recursive", "-H", "--preserve=timestamps", "--no-target-directory", from, r.dir+to)
}

func (r rootFS) install(names ...string) {
	r.t.Helper()
	for _, name := range names {
		r.installAs(name, testenv.Program(r.t, name))
	}
}

func (r rootFS) installAs(name, path string) {
	r.t.Helper()
	r.copy(path, "/usr/bin/"+name)
	r.installLibraries(path)
}

var libraryPath = regexp.MustCompile(`(/\S+) \(0x`)

func (r rootFS) installLibraries(binary string) {
	r.t.Helper()
	listed := program(r.t, "ldd").try(binary).Stdout // it fails on a static one
	for _, match := range libraryPath.FindAllStringSubmatch(listed, -1) {
		r.copy(match[1], match[1])
	}
}

// installPython installs Debian's Python with these of its packages.
func (r rootFS) installPython(packages ...string) {
	r.t.Helper()
	const python, packagesDir = "/usr/bin/python3", "/usr/lib/python3/dist-packages/"
	r.installAs("python3", python)
	ask := func(code string) string { return strings.TrimSpace(program(r.t, python).run("-c", code)) }
	standard := ask("import sysconfig; print(sysconfig.get_path('stdlib'))")
	r.copy(standard, standard)
	r.installLibraries(ask("import _ssl; print(_ssl.__file__)"))
	for _, name := range packages {
		r.copy(packagesDir+name, packagesDir+name)
	}
}

// load imports the files as an image of one layer, in the format of docker save.
func (r rootFS) load(name string, entrypoint ...string) {
	r.t.Helper()
	dir, tar := harness.ShortDir(r.t), program(r.t, "tar", "--create")
	layer := tar.run("--directory", r.dir, ".")
	list := func(words []string) string { return `["` + strings.Join(words, `", "`) + `"]` }
	for file, content := range map[string]string{
		"layer":         layer,
		"manifest.json": fmt.Sprintf(`[{"RepoTags": [%q], "Config": "config", "Layers": ["layer"]}]`, name),
		"config": fmt.Sprintf(`{"os": "linux", "architecture": %q, "rootfs": {"type": "layers", "diff_ids": ["sha256:%x"]},
			"config": {"User": "65532", "Env": %s, "Entrypoint": %s}}`,
			runtime.GOARCH, sha256.Sum256([]byte(layer)), list(append(r.environ, "PATH=/usr/bin")), list(entrypoint)),
	} {
		require.NoError(r.t, os.WriteFile(filepath.Join(dir, file), []byte(content), 0o600))
	}
	ctr := program(r.t, "ctr", "--namespace", "k8s.io")
	ctr.input = tar.run("--directory", dir, "manifest.json", "config", "layer")
	ctr.run("images", "import", "-")
}
