package daemon

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"

	"callgate/balancer"
	"callgate/internal/app/handover"
)

// activate makes this the process that decides: it counts the old processes' calls,
// writes the state, and starts the role's work for the newest process.
func (d *Daemon) activate(old handover.Accounts) {
	d.control.Open(handover.Owner{
		Pool: d.Pool, Carriers: &d.Access.Counts, Upgrade: d.upgrade,
		Counted: func() {
			d.Roster.Activate()
			if d.role.Activate != nil {
				d.active = d.role.Activate(d.Parts)
			}
			d.Pool.Share(d.active.Ledger)
		},
	}, old)
}

// deactivate undoes activate, and returns what the old processes hold. No slot is
// given out until the pool has another ledger.
func (d *Daemon) deactivate(exiting bool) handover.Accounts {
	d.Pool.Share(handover.Pause{})
	if d.active.Deactivate != nil {
		d.active.Deactivate(exiting)
	}
	d.active = Active{}
	d.Roster.Deactivate()
	return d.control.Shut()
}

func (d *Daemon) isReplaced() bool {
	select {
	case <-d.replaced:
		return true
	default:
		return false
	}
}

// upgrade replaces this process with the binary now on disk, and returns the new
// one's id once that alone accepts. If it fails, this one goes on as before.
func (d *Daemon) upgrade(force bool) (int, error) {
	d.upgradeMu.Lock()
	defer d.upgradeMu.Unlock()
	pid, err := d.handOver(force)
	if err != nil {
		d.Log.Logger.Error("upgrade failed; this process goes on", "error", err)
		return 0, fmt.Errorf("upgrade failed, and the running process goes on: %w", err)
	}
	d.Log.Logger.Info("upgraded; this process is finishing its calls", "pid", os.Getpid(), "successor", pid, "calls", d.calls.Len())
	return pid, nil
}

func (d *Daemon) handOver(force bool) (int, error) {
	switch {
	case d.isReplaced():
		return 0, errors.New("another upgrade has just replaced it: try again")
	case d.stopping.Load():
		return 0, errors.New("it is stopping")
	case os.Getpid() == 1:
		return 0, errors.New("it is PID 1, whose exit would end its successor: replace the container instead")
	}
	successor, err := handover.StartSuccessor(d.executable, d.sockets)
	if err != nil {
		return 0, err
	}
	if !force {
		if err := d.checkSettingsKnownTo(successor); err != nil {
			successor.Dismiss()
			return 0, fmt.Errorf("%w: change the settings, or give `callgate upgrade` the flag --force to go on anyway", err)
		}
	}

	old := d.deactivate(false)
	client := handover.NewControlClient(d.Settings.StateDir, &d.calls, &d.Access.Counts, func() bool { return d.isReplaced() && d.pending() == 0 })
	d.Access.Counts.DeferTo(client.ShareLoad)
	snapshot := handover.Snapshot{
		Node: d.Node, Memories: d.Roster.Memories(), Lessons: d.Pool.Lessons(), Answers: d.finder.Answers(),
		OldProcesses: maps.Clone(old), Carriers: d.Access.Counts.All(),
	}
	snapshot.OldProcesses[os.Getpid()] = d.holdings()
	d.Pool.Share(client)
	if err := successor.SendSnapshot(snapshot); err != nil {
		d.Pool.Share(handover.Pause{})
		d.Access.Counts.DeferTo(nil)
		client.Close()
		d.Access.Counts.SetOthers(snapshot.Carriers)
		d.activate(old)
		return 0, err
	}

	d.controlClient, d.successor = client, successor.PID()
	notify(fmt.Sprintf("MAINPID=%d\nREADY=1", successor.PID()))
	d.stopListening(true)
	close(d.replaced)
	return successor.PID(), nil
}

// checkSettingsKnownTo keeps an older binary from silently dropping a setting, such as the list
// of carriers. It goes by the settings as they are now, so removing one is a way on.
func (d *Daemon) checkSettingsKnownTo(successor *handover.Successor) error {
	settings := d.Settings
	if d.loadSettings != nil {
		if now, _, err := d.loadSettings(); err == nil { // a newer binary may take values that we do not
			settings = now
		}
	}
	ignored, err := successor.Ignores(settings.InForce())
	if len(ignored) > 0 {
		return fmt.Errorf("the new binary would ignore %s", strings.Join(ignored, ", "))
	}
	return err
}

// holdings returns this process's own calls, once it has no guests.
func (d *Daemon) holdings() (held []balancer.Holding) {
	for _, f := range d.Pool.Snapshot() {
		held = append(held, balancer.Holding{Fleet: f.Name, URL: f.URL, Calls: f.Calls - f.Foreign, ID: f.ID, Numbered: true})
	}
	return held
}

// pending returns the number of connections that could still ask for a slot.
func (d *Daemon) pending() int { return d.public.Pending() + d.private.Pending() + d.calls.Held() }
