package demo

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"callgate/internal/adminapi/api"
	"callgate/internal/app/daemon"
	"callgate/internal/app/ingress"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/roster"
	"callgate/internal/sim/devca"
	"callgate/internal/sim/fleetsim"
)

const (
	fleetCount = 3
	workers    = 16

	firstSoundTimeout = 1500 * time.Millisecond
)

// rig is the ingress and its fleets, with a directory that lasts as long as they do.
type rig struct {
	dir     string
	ca      *devca.CA
	log     *logging.Log
	ingress *daemon.Daemon
	fleets  map[string]*fleetsim.Server

	mu      sync.Mutex
	reached map[string]arrival // by a call's path
	firstID map[string]string  // by fleet, the id of its first call since watchNextCall
}

// arrival is a call's id, and the last fleet to see it.
type arrival struct{ id, fleet string }

func newRig() (*rig, error) {
	dir, err := os.MkdirTemp("", "callgate-demo")
	if err != nil {
		return nil, fmt.Errorf("the demo needs a temporary directory: %w: set TMPDIR to one that can be written", err)
	}
	r := &rig{
		dir: dir, log: logging.New(io.Discard, slog.LevelError, "json"),
		fleets: map[string]*fleetsim.Server{}, reached: map[string]arrival{}, firstID: map[string]string{},
	}
	if err := r.start(); err != nil {
		r.close()
		return nil, fmt.Errorf("starting the demo: %w", err)
	}
	return r, nil
}

func (r *rig) start() (err error) {
	if r.ca, err = devca.New(); err != nil {
		return err
	}
	cert, err := r.ca.Issue("localhost", "127.0.0.1")
	if err != nil {
		return err
	}
	certFile := filepath.Join(r.dir, "cert.pem")
	if err := cert.WriteCombined(certFile); err != nil {
		return err
	}
	if err := r.ca.WriteFile(r.caFile()); err != nil {
		return err
	}

	var list []string
	for i := range fleetCount {
		name := fmt.Sprint("fleet", i+1)
		fleet, err := fleetsim.StartFleet(fleetsim.Options{Certificate: &cert.TLS, Workers: workers, Observe: r.observer(name)})
		if err != nil {
			return err
		}
		r.fleets[name], list = fleet, append(list, name+"="+fleet.URL())
	}

	// This list stands in for the environment, so the user's settings play no part.
	settings, _, err := config.Load(config.Serve, "", []string{
		"CALLGATE_FLEETS=" + strings.Join(list, ","),
		"CALLGATE_FLEET_CA=" + r.caFile(),
		"CALLGATE_TLS_CERT=" + certFile,
		"CALLGATE_STATE_DIR=" + r.dir,
		"CALLGATE_HTTPS_ADDR=127.0.0.1:0",
		"CALLGATE_HTTP_ADDR=off",
		"CALLGATE_ADMIN_ADDR=127.0.0.1:0",
		"CALLGATE_RETRY_429=true",
		"CALLGATE_RESCUE=true",
		"CALLGATE_FIRST_SOUND_TIMEOUT=" + firstSoundTimeout.String(),
		"CALLGATE_HOLD=" + holdLimit.String(),
	})
	if err != nil {
		return err
	}
	r.ingress, err = daemon.Start(settings, r.log, ingress.NewRole)
	return err
}

func (r *rig) close() {
	if r.ingress != nil {
		r.ingress.Close()
	}
	for _, fleet := range r.fleets {
		fleet.Close()
	}
	r.log.Close()
	_ = os.RemoveAll(r.dir)
}

func (r *rig) caFile() string  { return filepath.Join(r.dir, "ca.pem") }
func (r *rig) callURL() string { return "wss://" + r.ingress.Addresses().HTTPS }

func (r *rig) client() *api.Client {
	return &api.Client{URL: "http://" + r.ingress.Addresses().Admin, Timeout: maxWait}
}

// fleet returns the ingress's view of one of the rig's fleets.
func (r *rig) fleet(name string) roster.Fleet {
	fleet, _ := r.ingress.Roster.Fleet(name) // one from the settings cannot be removed
	return fleet
}

// observer notes the calls of the script, as they reach the named fleet.
func (r *rig) observer(name string) func(*http.Request, []byte) {
	return func(request *http.Request, _ []byte) {
		if strings.HasPrefix(request.URL.Path, callPath) {
			r.mu.Lock()
			defer r.mu.Unlock()
			id := request.Header.Get("X-Request-Id")
			r.reached[request.URL.Path] = arrival{id, name}
			r.firstID[name] = cmp.Or(r.firstID[name], id)
		}
	}
}

// watchNextCall returns a function that gives the id of the next call to reach the
// named fleet, once one has.
func (r *rig) watchNextCall(name string) (id func() string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.firstID, name)
	return func() string {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.firstID[name]
	}
}

// arrivalOf returns where the call with this path arrived, and forgets it.
func (r *rig) arrivalOf(path string) arrival {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer delete(r.reached, path)
	return r.reached[path]
}
