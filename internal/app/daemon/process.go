package daemon

import (
	"time"

	"callgate/internal/call/live"
)

// process is the daemon as package admin sees it.
type process struct{ d *Daemon }

func (p process) List() []live.Call {
	all := append(p.d.calls.List(), p.d.control.List()...)
	live.Sort(all)
	return all
}

func (p process) HangUp(ids ...string) int {
	found := p.d.calls.HangUp(ids...)
	if found < len(ids) {
		found += p.d.control.HangUp(ids...)
	}
	return found
}

func (p process) Redis() (configured bool, trouble error) {
	if p.d.role.Redis == nil {
		return false, nil
	}
	return true, p.d.role.Redis()
}

func (p process) Bytes() (in, out int64)             { return p.d.calls.Bytes() }
func (p process) Certificates() map[string]time.Time { return p.d.certificates.Expiry() }
func (p process) Elders() []int                      { return p.d.control.OldProcesses() }
func (p process) Started() time.Time                 { return p.d.started }
func (p process) Stopping() bool                     { return p.d.stopping.Load() }
