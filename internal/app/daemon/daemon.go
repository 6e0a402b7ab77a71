package daemon

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/acme/autocert"

	"callgate/balancer"
	"callgate/internal/app/handover"
	"callgate/internal/buildinfo"
	"callgate/internal/call/history"
	"callgate/internal/call/hold"
	"callgate/internal/call/live"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/discovery"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/internal/wire/listener"
	"callgate/internal/wire/relay"
	"callgate/tlsconf"
)

// Daemon is a running ingress or host.
type Daemon struct {
	Parts
	role         Role
	started      time.Time
	executable   string
	loadSettings Load // may be nil

	sockets      *handover.Sockets
	listeners    listeners
	control      *handover.ControlServer
	certificates *tlsconf.Source
	finder       *discovery.Finder
	firstPools   *pools.Table // until there is a roster to hold them
	relay        *relay.Relay
	calls        live.Table
	sounds       hold.Sounds
	history      history.Store // may be nil
	public       *listener.Server
	private      *listener.Server

	stopping      atomic.Bool
	replaced      chan struct{} // closed once a successor accepts
	endTasks      context.CancelFunc
	tasks         sync.WaitGroup
	upgradeMu     sync.Mutex // held through an upgrade, and guards the rest
	active        Active
	controlClient *handover.ControlClient
	successor     int
}

// Start starts a process of its own: one that replaces none. The caller must close it.
func Start(settings *config.Settings, log *logging.Log, newRole NewRole) (*Daemon, error) {
	return start(settings, nil, log, newRole, &handover.Sockets{}, nil)
}

func start(settings *config.Settings, load Load, log *logging.Log, newRole NewRole, sockets *handover.Sockets, predecessor *handover.Predecessor) (*Daemon, error) {
	d := &Daemon{
		Parts:   Parts{Settings: settings, Log: log, Metrics: metrics.New(settings.Routes...), Pool: &balancer.Pool{}},
		started: time.Now(), loadSettings: load, sockets: sockets, replaced: make(chan struct{}),
	}
	history.StartCounters(d.Metrics)
	if err := d.takeOver(newRole, predecessor); err != nil {
		sockets.Close(false)
		return nil, err
	}
	return d, nil
}

func (d *Daemon) takeOver(newRole NewRole, predecessor *handover.Predecessor) error {
	err := d.prepare(newRole)
	if err != nil {
		return err
	}
	snapshot := &handover.Snapshot{Node: rand.Text()}
	if predecessor != nil {
		if snapshot, err = predecessor.TakeOver(config.Names()); err != nil {
			return err
		}
	}
	if d.relay, err = relay.New(d.Settings.TunnelTimeout); err != nil {
		return err
	}
	d.Node = snapshot.Node
	d.Roster, err = roster.New(roster.Config{
		Settings: d.Settings, Pool: d.Pool, Metrics: d.Metrics, Log: d.Log.Logger, Relay: d.relay, Workers: d.role.Workers, Pools: d.firstPools,
	}, d.finder.Inherit(snapshot.Answers), snapshot.Memories)
	if err != nil {
		d.relay.Close()
		return err
	}
	if err := d.Pool.Learn(snapshot.Lessons); err != nil {
		d.Log.Logger.Warn("what the old process had learnt of the bots cannot be read, and is learnt again", "error", err)
	}

	d.upgradeMu.Lock()
	defer d.upgradeMu.Unlock()
	d.sockets.Own()
	d.Access.Counts.SetOthers(snapshot.Carriers)
	d.activate(snapshot.OldProcesses)
	d.serve()
	addresses := d.Addresses()
	d.Log.Logger.Info("listening", "https", addresses.HTTPS, "http", addresses.HTTP, "admin", addresses.Admin,
		"members", len(d.Roster.Fleets()), "version", buildinfo.Version(), "pid", os.Getpid())
	return nil
}

// prepare does all that can fail without disturbing a predecessor.
func (d *Daemon) prepare(newRole NewRole) (err error) {
	s := d.Settings
	if d.executable, err = handover.Executable(); err != nil {
		return err
	}
	if d.role, err = newRole(s, d.Log); err != nil {
		return err
	}
	if err := d.findMembers(); err != nil {
		return err
	}
	if err := d.sounds.Load(d.firstPools); err != nil {
		return err
	}
	if err := d.readCarriers(); err != nil {
		return err
	}
	if err := os.MkdirAll(s.StateDir, 0o750); err != nil {
		return fmt.Errorf("CALLGATE_STATE_DIR: %w", err)
	}
	if d.control, err = handover.NewControlServer(d.sockets, s.StateDir, d.Log.Logger); err != nil {
		return err
	}

	options := CertificateOptions(s)
	options.Log, options.Failed = d.Log.Logger, d.Metrics.CertificateFailures.Inc
	if d.role.Certificates != nil {
		options.Cache = d.role.Certificates(options.Cache)
	}
	if d.certificates, err = tlsconf.New(options); err != nil {
		return err
	}
	return d.listen()
}

// CertificateOptions says where the settings have certificates come from.
func CertificateOptions(s *config.Settings) tlsconf.Options {
	return tlsconf.Options{
		Domains: s.Domains, Email: s.ACMEEmail, Directory: s.ACMEDirectory, DirectoryCA: s.ACMECA,
		EABKeyID: s.ACMEEABKID, EABKey: s.ACMEEABKey,
		Cache:    autocert.DirCache(filepath.Join(s.StateDir, "certs")),
		CertFile: s.TLSCert, KeyFile: s.TLSKey, CertbotAddr: s.CertbotAddr, Off: !s.ServesTLS(),
	}
}

// reload reads the carriers, the fleets, the sounds and the certificates again. Whichever is bad stays as it was.
func (d *Daemon) reload() {
	d.reloadCarriers()
	if err := d.loadMembers(d.Roster.ReloadPools); err != nil {
		d.Log.Logger.Error("reload failed; the fleets stay as they were", "error", err)
	} else {
		d.Log.Logger.Info("reloaded", "members", len(d.Roster.Fleets()))
	}
	d.warnOfCarriers(d.Roster.Pools())
	if err := d.sounds.Load(d.Roster.Pools()); err != nil {
		d.Log.Logger.Error("reload failed; the hold's sound stays as it was", "error", err)
	}
	if err := d.certificates.Reload(); err != nil {
		d.Log.Logger.Error("reload failed; the certificate stays as it was", "error", err)
	}
}

// Close ends the process's work now, and any calls with it.
func (d *Daemon) Close() {
	d.stopping.Store(true)
	d.upgradeMu.Lock()
	// The calls end before any other process hears that their slots are free.
	d.public.Close()
	d.relay.Close()
	if !d.isReplaced() {
		d.deactivate(true)
		d.stopListening(false)
	}
	d.Pool.Share(nil)
	if d.controlClient != nil {
		d.controlClient.Close()
	}
	d.upgradeMu.Unlock()

	d.control.Wait()
	// Each call has yet to write its line in the log.
	for deadline := time.Now().Add(time.Second); d.Pool.Held()+d.calls.Len() > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	if d.history != nil {
		d.history.Close()
	}
	d.Roster.Close()
	d.tasks.Wait()
}
