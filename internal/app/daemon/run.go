package daemon

import (
	"os"
	"os/signal"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"callgate/internal/app/handover"
	"callgate/internal/config"
	"callgate/internal/logging"
)

const quietPoll = 20 * time.Millisecond

// Load reads the settings afresh, with any warnings.
type Load func() (*config.Settings, []string, error)

// Run is the whole life of a process, which may be replacing another. It returns
// when the process has been stopped or replaced, and its calls have ended.
func Run(load Load, newRole NewRole) error {
	stop, control := make(chan os.Signal, 2), make(chan os.Signal, 4)
	signal.Notify(stop, syscall.SIGTERM, syscall.SIGINT)
	signal.Notify(control, syscall.SIGHUP, syscall.SIGUSR2)
	signal.Ignore(syscall.SIGPIPE) // a log reader that dies must not take the calls with it

	relaxTimers()

	sockets, predecessor, err := handover.Inherit()
	if err != nil {
		return err
	}
	var d *Daemon
	settings, warnings, err := load()
	if err == nil {
		log := logging.New(os.Stderr, settings.LogLevel.Level(), settings.LogFormat)
		defer log.Close()
		for _, warning := range warnings {
			log.Logger.Warn(warning)
		}
		d, err = start(settings, load, log, newRole, sockets, predecessor)
	}
	if predecessor != nil {
		predecessor.Report(err)
	} else if err == nil {
		notify(systemd.SdNotifyReady)
	}
	if err != nil {
		return err
	}
	defer d.Close()

	go d.handleSignals(control)
	go paceCollector()
	select {
	case <-d.replaced:
		d.finishCalls(stop, 2)
	case <-stop:
		if d.withdraw(stop) {
			d.finishCalls(stop, 1)
		}
	}
	return nil
}

func (d *Daemon) handleSignals(control <-chan os.Signal) {
	for received := range control {
		switch {
		case d.isReplaced(): // meant for the newest process, which pkill reaches too
		case received == syscall.SIGHUP:
			d.reloadOrPassOn()
		default:
			go func() { _, _ = d.upgrade(false) }() // which logs how it went
		}
	}
}

// reloadOrPassOn waits out an upgrade, whose new process may have read the files
// before they changed.
func (d *Daemon) reloadOrPassOn() {
	d.upgradeMu.Lock()
	defer d.upgradeMu.Unlock()
	if d.isReplaced() {
		_ = syscall.Kill(d.successor, syscall.SIGHUP)
		return
	}
	d.reload()
}

// withdraw fails the health routes, gives load balancers time to notice, and closes
// the public listeners. It reports false if told to stop at once.
func (d *Daemon) withdraw(stop <-chan os.Signal) bool {
	d.stopping.Store(true)
	d.upgradeMu.Lock() // waits out an upgrade; no other can begin
	successor, active := d.successor, d.active
	d.upgradeMu.Unlock()
	if d.isReplaced() {
		// The signal came during an upgrade, and was meant for whoever serves.
		_ = syscall.Kill(successor, syscall.SIGTERM)
		return true
	}
	notify(systemd.SdNotifyStopping)
	d.Log.Logger.Info("stopping once the calls have ended; a second signal ends them now", "calls", d.Pool.Held())
	if active.Withdraw != nil {
		active.Withdraw()
	}
	select {
	case <-time.After(d.Settings.ShutdownDelay):
		d.public.Close()
		return true
	case <-stop:
		return false
	}
}

// finishCalls waits for the last call, in old processes too: systemd ends them all
// when the main process exits. It gives up at the timeout, or after so many signals.
func (d *Daemon) finishCalls(stop <-chan os.Signal, signals int) {
	timeout, poll := time.After(d.Settings.ShutdownTimeout), time.NewTicker(quietPoll)
	defer poll.Stop()
	for d.busy() {
		select {
		case <-poll.C:
			if d.isReplaced() && d.pending() == 0 {
				d.Roster.Close() // nothing is left to choose a fleet for
			}
		case <-timeout:
			d.Log.Logger.Warn("CALLGATE_SHUTDOWN_TIMEOUT has passed; ending the calls that are left", "calls", d.calls.Len())
			return
		case <-stop:
			signals--
			if signals == 0 {
				d.Log.Logger.Warn("told to stop at once", "calls", d.calls.Len())
				return
			}
		}
	}
	d.Log.Logger.Info("the last call has ended", "pid", os.Getpid())
}

// busy asks in the order that a call passes through, so that none is missed.
func (d *Daemon) busy() bool {
	if d.public.Pending() > 0 || d.Pool.OnHoldInGuests() > 0 || d.Pool.Held() > 0 || d.calls.Len() > 0 {
		return true
	}
	// The admin listener has stayed open until now. A dial-out that is under way may finish.
	d.private.Close()
	return d.private.Pending() > 0
}

// notify does nothing unless systemd started us.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }
