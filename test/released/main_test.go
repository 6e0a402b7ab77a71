// Package released_test holds this tree to each release: what that release stored
// must open whole, the two must work side by side, and nothing that it offered may
// be gone. The releases are built from the git history.
package released_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// release is a commit that users run.
type release struct {
	commit string
	// build compiles it once, for all the tests.
	build func() (string, error)
}

// .ci/apidiff reads the commits from these lines.
var (
	firstRelease  = newRelease("8897c96248b58ca4864abc2ed923f437ffb3d1be")
	secondRelease = newRelease("b06c4c7d2050e4aae5142eecdfcf82e47a339e59")

	releases = []release{firstRelease, secondRelease}
	// The first release kept no history, and did not count its orders of certificates.
	sinceSecondRelease = releases[1:]
)

func newRelease(commit string) release {
	return release{commit, sync.OnceValues(func() (string, error) { return build(commit) })}
}

// against runs test once for each of some releases, all at the same time.
func against(t *testing.T, some []release, test func(*testing.T, release)) {
	t.Parallel()
	for _, r := range some {
		t.Run(r.commit[:7], func(t *testing.T) {
			t.Parallel()
			if _, err := output(harness.Root(), nil, "git", "cat-file", "-e", r.commit); err != nil {
				// Not testenv.Missing: nothing can be installed to mend a copy without history.
				t.Skipf("the released commit is not in this copy's git history: %v", err)
			}
			test(t, r)
		})
	}
}

// binary returns the path of the released binary.
func (r release) binary(t testing.TB) string {
	t.Helper()
	path, err := r.build()
	require.NoError(t, err)
	return path
}

// build keeps the binary in the user's cache, as a commit never changes.
func build(commit string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "callgate", "released", commit)
	binary := filepath.Join(cache, "callgate")
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	source, err := os.MkdirTemp(cache, "source")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(source)

	archive, err := output(harness.Root(), nil, "git", "archive", commit)
	if err != nil {
		return "", err
	}
	if _, err := output(source, archive, "tar", "-xf", "-"); err != nil {
		return "", err
	}
	if _, err := output(source, nil, "go", "build", "-race=false", "-buildvcs=false", "-ldflags=-w", "./cmd/callgate"); err != nil {
		return "", err
	}
	return binary, os.Rename(filepath.Join(source, "callgate"), binary)
}

func output(dir string, input []byte, program string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	command := exec.Command(program, args...)
	command.Dir, command.Stdin, command.Stderr = dir, bytes.NewReader(input), &stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", command, err, &stderr)
	}
	return out, nil
}

// serve starts an ingress from binary, and waits for its fleets' reports.
func serve(lab *harness.Lab, binary string, env harness.Env) *harness.Process {
	lab.T.Helper()
	p := lab.Start(harness.Launch{Binary: binary, Env: env})
	p.AwaitReports()
	return p
}

// must sends a request that has to succeed, and returns the body of its answer.
func must(p *harness.Process, method, path, body string) string {
	p.T.Helper()
	response := p.API(method, path, body)
	require.Less(p.T, response.Status, 300, "%s %s: %s", method, path, response.Body)
	return response.Body
}

// reserve takes a slot for ten minutes, and returns the path that gives it back.
func reserve(p *harness.Process) string {
	p.T.Helper()
	var choice struct{ Reservation string }
	require.NoError(p.T, json.Unmarshal([]byte(must(p, "POST", "/api/v1/fleet/pick", `{"ttl_seconds": 600}`)), &choice))
	return "/api/v1/fleet/reservations/" + choice.Reservation
}

// list writes fleets as CALLGATE_FLEETS. With names, one for each, they are named.
func list(fleets []*fleetsim.Server, names ...string) string {
	items := make([]string, len(fleets))
	for i, fleet := range fleets {
		if items[i] = fleet.URL(); names != nil {
			items[i] = names[i] + "=" + items[i]
		}
	}
	return strings.Join(items, ",")
}

// awaitFleet waits until the fleet at that address, whatever its name, meets condition.
func awaitFleet(p *harness.Process, fleet *fleetsim.Server, what string, condition func(harness.FleetView) bool) {
	p.T.Helper()
	harness.Wait(p.T, fleet.URL()+" "+what, func() bool {
		for _, view := range p.Views() {
			if view.URL == fleet.URL() {
				return condition(view)
			}
		}
		return false
	})
}

func requireFull(p *harness.Process) {
	p.T.Helper()
	_, err := p.Dial(p.URL())
	require.Equal(p.T, http.StatusServiceUnavailable, harness.Status(err), "%v", err)
}
