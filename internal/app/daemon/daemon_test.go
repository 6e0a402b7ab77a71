package daemon

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/pools"
	"callgate/proxy"
)

// site is the files of one ingress, and what its role has been told.
type site struct {
	t      *testing.T
	dir    string
	events []string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	dir, err := os.MkdirTemp("", "cg") // t.TempDir is too long for a Unix socket
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := &site{t: t, dir: dir}
	s.write("fleets", "a=http://127.0.0.1:1")
	s.write("carriers", "acme from=any")
	return s
}

func (s *site) write(name, text string) {
	require.NoError(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
}

func (s *site) tryStart() (*Daemon, error) {
	settings, _, err := config.Load(config.Serve, "", []string{
		"CALLGATE_TLS=off", "CALLGATE_HISTORY=0", "CALLGATE_SHUTDOWN_DELAY=1h", "CALLGATE_STATE_DIR=" + s.dir,
		"CALLGATE_HTTPS_ADDR=127.0.0.1:0", "CALLGATE_HTTP_ADDR=127.0.0.1:0", "CALLGATE_ADMIN_ADDR=127.0.0.1:0",
		"CALLGATE_FLEETS_FILE=" + s.dir + "/fleets", "CALLGATE_CARRIERS_FILE=" + s.dir + "/carriers",
	})
	require.NoError(s.t, err)
	log := logging.New(io.Discard, slog.LevelInfo, "json")
	s.t.Cleanup(log.Close)
	return Start(settings, log, func(settings *config.Settings, _ *logging.Log) (Role, error) {
		return Role{Members: pools.Read, Policy: proxy.NewPolicy(settings), Activate: s.activate}, nil
	})
}

// start returns a process, and a way to close it before the test ends.
func (s *site) start() (*Daemon, func()) {
	d, err := s.tryStart()
	require.NoError(s.t, err)
	closeOnce := sync.OnceFunc(d.Close)
	s.t.Cleanup(closeOnce)
	return d, closeOnce
}

func (s *site) activate(Parts) Active {
	s.events = append(s.events, "activate")
	return Active{
		Withdraw:   func() { s.events = append(s.events, "withdraw") },
		Deactivate: func(exiting bool) { s.events = append(s.events, fmt.Sprint("deactivate ", exiting)) },
	}
}

// statusOf returns zero if nothing answers.
func statusOf(address, path string) int {
	response, err := http.Get("http://" + address + path)
	if err != nil {
		return 0
	}
	_ = response.Body.Close()
	return response.StatusCode
}

func TestOnlyTheListenerForCallsHasTheirRoutes(t *testing.T) {
	d, _ := newSite(t).start()
	at := d.Addresses()
	assert.Equal(t, http.StatusUpgradeRequired, statusOf(at.HTTPS, "/ws/bot"))
	assert.Equal(t, http.StatusNotFound, statusOf(at.HTTP, "/ws/bot"))
	assert.Equal(t, http.StatusNotFound, statusOf(at.HTTPS, "/metrics"))
	for _, address := range []string{at.HTTPS, at.HTTP} {
		assert.Equal(t, http.StatusOK, statusOf(address, "/haproxy-health"))
	}
}

func TestAReloadAppliesEachGoodFileAndKeepsEachBadOne(t *testing.T) {
	s := newSite(t)
	d, _ := s.start()

	s.write("fleets", "http://")
	s.write("carriers", "other from=any")
	d.reload()
	assert.Len(t, d.Roster.Fleets(), 1)
	assert.Equal(t, []string{"other"}, d.Access.Names())

	s.write("fleets", "a=http://127.0.0.1:1\nb=http://127.0.0.1:2")
	s.write("carriers", "no-condition")
	d.reload()
	assert.Len(t, d.Roster.Fleets(), 2)
	assert.Equal(t, []string{"other"}, d.Access.Names())
}

func TestOneProcessAtATimeHasAStateDirectory(t *testing.T) {
	s := newSite(t)
	_, closeFirst := s.start()
	_, err := s.tryStart()
	require.ErrorContains(t, err, "another Callgate is using the state directory")
	closeFirst()
	s.start()
	assert.Equal(t, []string{"activate", "deactivate true", "activate"}, s.events)
}

func TestAStoppingProcessFailsItsHealthRouteAndRefusesAnUpgrade(t *testing.T) {
	s := newSite(t)
	d, _ := s.start()
	secondSignal := make(chan os.Signal, 1)
	secondSignal <- os.Interrupt

	assert.False(t, d.withdraw(secondSignal))
	assert.Equal(t, []string{"activate", "withdraw"}, s.events)
	assert.Equal(t, http.StatusServiceUnavailable, statusOf(d.Addresses().HTTPS, "/haproxy-health"))
	_, err := d.upgrade(false)
	assert.ErrorContains(t, err, "it is stopping")
}
