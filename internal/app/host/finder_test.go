package host

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/fleet"
)

func ids(specs []fleet.Spec) (all []string) {
	for _, spec := range specs {
		all = append(all, spec.Name)
	}
	return all
}

func TestIDsAreNumbersWhereNamesHaveThem(t *testing.T) {
	t.Parallel()
	f, err := newFinder([]string{
		"/run/main.sock", "/run/core2/worker-10.sock", "/run/v2-worker-09.sock", "/run/./core2/worker-10.sock",
		"http://worker3.pod7:9000", "http://bot:9001", "http://10.0.0.2:9000",
	})
	require.NoError(t, err)
	assert.Equal(t, []string{"3", "9", "10", "10.0.0.2:9000", "bot:9001", "main"}, ids(f.scan(time.Now())))
}

func TestAnyNameBecomesAValidAndDistinctOne(t *testing.T) {
	t.Parallel()
	assert.Equal(t, "fleet1.example.com", fleetName("https://fleet1.example.com"))
	long := "https://" + strings.Repeat("label.", 20)
	names := map[string]bool{}
	for _, name := range []string{
		fleetName("https://[2001:db8::1]:8443"), fleetName("https://[2001:db8::1:8443]"), fleetName(long + "a"), fleetName(long + "b"),
		workerID(socketSpec("/run/böt.sock")), workerID(socketSpec("/run/bät.sock")), workerID(socketSpec("/run/.sock")),
	} {
		assert.NoError(t, fleet.CheckName(name))
		assert.False(t, names[name], name)
		names[name] = true
	}
}

func TestSocketKeepsItsIDUntilItIsLongGone(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "cg") // t.TempDir can be too long for a socket
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	listen := func(name string) net.Listener {
		listener, err := net.Listen("unix", filepath.Join(dir, name))
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		return listener
	}
	f, err := newFinder([]string{filepath.Join(dir, "*.sock")})
	require.NoError(t, err)
	now := time.Now()

	first := listen("b-1.sock")
	before := f.scan(now)
	listen("a-1.sock")
	both := f.scan(now.Add(time.Second))
	require.Len(t, both, 2)
	assert.Equal(t, before[0], both[0])
	assert.Empty(t, f.takeMoved())

	require.NoError(t, first.Close())
	assert.Equal(t, both, f.scan(now.Add(forgetAfter)))
	assert.Equal(t, 1, f.count())
	assert.Equal(t, []string{"1"}, f.takeMoved())
	assert.Equal(t, both[1:], f.scan(now.Add(2*forgetAfter)))
}
