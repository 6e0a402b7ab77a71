package roster

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"callgate/internal/fleet"
	"callgate/internal/wire/dial"
	"callgate/internal/wire/httpwire"
)

// Register is [Roster.Put] for a host, which must give a TTL, and may neither touch a
// fleet that did not register nor move one that did. Only some pools are open to it.
func (r *Roster) Register(req Request) (created bool, err error) {
	if req.TTL == 0 {
		return false, refusal{ErrForbidden, "this token may only register for a time: give ttl_seconds"}
	}
	return r.put(req, func(m *member, spec fleet.Spec) error {
		if m == nil {
			return r.checkRegistrantsPool(spec)
		}
		if err := r.checkRegisteredLocked(m, req.Name); err != nil {
			return err
		}
		if registered := r.entries[fleetKey(req.Name)].Fleet; registered.Name != "" && registered.URL() != spec.URL() {
			return refusal{ErrForbidden, fmt.Sprintf("%s is registered at another address: let that expire, or choose another name", req.Name)}
		}
		return r.checkRegistrantsPool(spec)
	})
}

// Withdraw is [Roster.Remove] for a host, which may remove only a fleet that it could renew.
func (r *Roster) Withdraw(name, by string) error {
	return r.remove(name, by, func(m *member) error {
		return cmp.Or(r.checkRegisteredLocked(m, name), r.checkRegistrantsPool(m.spec))
	})
}

func (r *Roster) checkRegisteredLocked(m *member, name string) error {
	entry := r.entries[fleetKey(name)]
	borrowed := m.listedAs(name) && slices.ContainsFunc(r.listed, func(l listing) bool { return l.borrowed && l.spec.Name == name })
	registered := !m.listedAs(name) && entry.EverRegistered()
	if borrowed || registered {
		return nil
	}
	return refusal{ErrForbidden, fmt.Sprintf("%s did not register itself, so this token cannot change it: use CALLGATE_ADMIN_TOKEN", name)}
}

// CheckRegistrant fails if url leads outside CALLGATE_REGISTER_FROM. A name that does
// not resolve cannot register, but may renew: a name server's outage expires no fleet.
func (r *Roster) CheckRegistrant(ctx context.Context, name, url string) error {
	settings := r.config.Settings
	if len(settings.RegisterFrom) == 0 {
		return nil
	}
	spec, err := r.parse(name, url)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second) // a host waits 2 s for the answer
	defer cancel()
	host, _, _ := net.SplitHostPort(spec.Address)
	addrs, err := dial.Resolver(settings.DNSServer).LookupNetIP(ctx, "ip", host)
	m := r.view.Load().byName[name]
	if renews := m != nil && m.id == spec.ID(); err != nil && !renews {
		return refusal{ErrForbidden, fmt.Sprintf("%s does not resolve, so it cannot be held to CALLGATE_REGISTER_FROM", host)}
	}
	outside := func(addr netip.Addr) bool { return !httpwire.Within(addr, settings.RegisterFrom) }
	if i := slices.IndexFunc(addrs, outside); i >= 0 {
		return refusal{ErrForbidden, fmt.Sprintf("%s is at %s, outside CALLGATE_REGISTER_FROM", spec.URL(), addrs[i].Unmap())}
	}
	return nil
}
