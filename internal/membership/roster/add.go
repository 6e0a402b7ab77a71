package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"

	"callgate/healthcheck"
	"callgate/internal/fleet"
	"callgate/internal/membership/statefile"
	"callgate/internal/wire/dial"
)

// ProbeResult is the result of probing a fleet once.
type ProbeResult struct {
	Spec    fleet.Spec
	Cap     int // or [balancer.AutoCap]
	Verdict healthcheck.Verdict
	// Step is the one that failed: "DNS", "connect", "TLS" or "health". It is empty on a pass.
	Step string
}

// Try probes a listed fleet once, and changes nothing. It needs no [Roster.Activate].
func (r *Roster) Try(ctx context.Context, name string) (ProbeResult, error) {
	m, err := r.member(name)
	if err != nil {
		return ProbeResult{}, err
	}
	return r.try(ctx, m.plan), nil
}

func (r *Roster) try(ctx context.Context, p plan) ProbeResult {
	verdict, err := healthcheck.Probe(ctx, r.newDialer(p), p.rule, p.probeTimeout)
	result := ProbeResult{Spec: p.spec, Cap: p.cap, Verdict: verdict}
	var (
		dns       *net.DNSError
		noAddress *net.AddrError
		op        *net.OpError
		handshake *dial.HandshakeError
	)
	switch {
	case verdict.Pass:
	case errors.As(err, &dns), errors.As(err, &noAddress):
		result.Step = "DNS"
	case errors.As(err, &handshake), errors.As(err, &op) && op.Op == "remote error":
		result.Step = "TLS"
	case errors.As(err, &op) && op.Op == "dial":
		result.Step = "connect"
	default:
		result.Step = "health"
	}
	return result
}

// Add probes a fleet and, if it passes and this is no dry run, adds it with the cap,
// verification and check timing of its pool's last fleet. Without a name it becomes fleetN.
// A failed probe is no error: it is in the result.
func (r *Roster) Add(ctx context.Context, req Request, dryRun bool) (ProbeResult, error) {
	spec, p, err := r.planAddition(req)
	if err != nil {
		return ProbeResult{}, err
	}
	result := r.try(ctx, p)
	if dryRun || !result.Verdict.Pass {
		return result, nil
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	// The list may have changed during the probe.
	if spec.Name, err = r.freeName(req.Name, spec); err != nil {
		return ProbeResult{}, err
	}
	result.Spec.Name = spec.Name
	return result, r.create(statefile.Entries{}, spec, 0, req.By)
}

func (r *Roster) planAddition(req Request) (fleet.Spec, plan, error) {
	spec, err := r.parse(cmp.Or(req.Name, "fleet"), req.URL)
	if err != nil {
		return fleet.Spec{}, plan{}, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if spec.Name, err = r.freeName(req.Name, spec); err != nil {
		return fleet.Spec{}, plan{}, err
	}
	if spec.Pool, err = r.groupFor(spec, req.Pool); err != nil {
		return fleet.Spec{}, plan{}, err
	}
	for _, m := range slices.Backward(r.view.Load().members) {
		if m.spec.Pool == spec.Pool {
			spec = r.likeLast(spec, m)
			break
		}
	}
	return spec, r.plan(declared{Entry: statefile.Entry{Fleet: spec}, id: spec.ID()}), nil
}

// likeLast copies what last has of its own, and leaves the rest to the settings.
func (r *Roster) likeLast(spec fleet.Spec, last *member) fleet.Spec {
	settings := r.settingsOf(spec)
	spec.SkipVerify, spec.CAFile, spec.CertFile = last.spec.SkipVerify, last.spec.CAFile, last.spec.CertFile
	spec.Cap = max(unless(last.cap, settings.MaxConn), 0)
	spec.Interval = unless(last.spec.Interval, settings.CheckInterval)
	spec.Fall, spec.Rise = unless(last.spec.Fall, settings.CheckFall), unless(last.spec.Rise, settings.CheckRise)
	return spec
}

func unless[T ~int | ~int64](value, usual T) T {
	if value == usual {
		return 0
	}
	return value
}

func (r *Roster) freeName(name string, spec fleet.Spec) (string, error) {
	v := r.view.Load()
	if twin := v.byID[spec.ID()]; twin != nil {
		return "", refusal{ErrConflict, fmt.Sprintf("%s is already there, as %s", spec.URL(), twin.spec.Name)}
	}
	if v.byName[name] != nil {
		return "", refusal{ErrConflict, fmt.Sprintf("there is already a fleet named %s", name)}
	}
	return cmp.Or(name, fleet.NextName(slices.Collect(maps.Keys(v.byName)))), nil
}
