package daemon

import (
	"time"

	"callgate/balancer"
	"callgate/internal/call/live"
)

// process is the daemon as package admin sees it.
type process struct{ d *Daemon }

func (p process) List() []live.Call {
	all := p.d.control.List()
	if len(all) > 0 {
		p.rename(all)
	}
	all = append(all, p.d.calls.List()...)
	live.Sort(all)
	return all
}

// rename gives old processes' calls the names that their fleets have now.
func (p process) rename(calls []live.Call) {
	fleets := map[balancer.ID]balancer.Status{}
	for _, f := range p.d.Pool.Snapshot() {
		fleets[f.ID], fleets[balancer.ID(f.URL)] = f, f
	}
	for i, call := range calls {
		if f, ok := fleets[call.FleetID]; ok {
			calls[i].Fleet, calls[i].FleetID = f.Name, f.ID
		}
	}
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

func (p process) Held() int                          { return p.d.calls.Held() + p.d.Pool.OnHoldInGuests() }
func (p process) Bytes() (in, out int64)             { return p.d.calls.Bytes() }
func (p process) Certificates() map[string]time.Time { return p.d.certificates.Expiry() }
func (p process) Elders() []int                      { return p.d.control.OldProcesses() }
func (p process) Started() time.Time                 { return p.d.started }
func (p process) Stopping() bool                     { return p.d.stopping.Load() }
