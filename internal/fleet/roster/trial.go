package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"

	"callgate/healthcheck"
	"callgate/internal/call/dial"
	"callgate/internal/fleet"
	"callgate/internal/fleet/statefile"
)

// Trial is the result of probing a fleet once.
type Trial struct {
	Spec    fleet.Spec
	Cap     int // or [balancer.AutoCap]
	Verdict healthcheck.Verdict
	// Step is the one that failed: "DNS", "connect", "TLS" or "health". It is empty on a pass.
	Step string
}

// Try probes a listed fleet once, and changes nothing. It needs no [Roster.Lead].
func (r *Roster) Try(ctx context.Context, name string) (Trial, error) {
	m, err := r.member(name)
	if err != nil {
		return Trial{}, err
	}
	return r.try(ctx, m.plan), nil
}

func (r *Roster) try(ctx context.Context, p plan) Trial {
	settings := r.config.Settings
	verdict, err := healthcheck.Probe(ctx, dial.New(p.spec, p.roots, settings.ConnectTimeout, nil), p.rule, settings.CheckTimeout)
	trial := Trial{Spec: p.spec, Cap: p.cap, Verdict: verdict}
	var (
		dns       *net.DNSError
		noAddress *net.AddrError
		op        *net.OpError
		handshake *dial.HandshakeError
	)
	switch {
	case verdict.Pass:
	case errors.As(err, &dns), errors.As(err, &noAddress):
		trial.Step = "DNS"
	case errors.As(err, &handshake):
		trial.Step = "TLS"
	case errors.As(err, &op) && op.Op == "dial":
		trial.Step = "connect"
	default:
		trial.Step = "health"
	}
	return trial
}

// Add probes url and, if it passes and this is no dry run, adds it with the last
// fleet's cap, verification and check timing. Without a name it becomes fleetN.
// A failed probe is no error: it is in the trial.
func (r *Roster) Add(ctx context.Context, name, url string, dryRun bool, by string) (Trial, error) {
	spec, err := r.parse(cmp.Or(name, "fleet"), url)
	if err != nil {
		return Trial{}, err
	}
	if members := r.view.Load().members; len(members) > 0 {
		spec = r.likeLast(spec, members[len(members)-1])
	}

	r.mu.Lock()
	spec.Name, err = r.freeName(name, spec)
	p := r.plan(spec.Name, statefile.Entry{Fleet: spec})
	r.mu.Unlock()
	if err != nil {
		return Trial{}, err
	}
	trial := r.try(ctx, p)
	if dryRun || !trial.Verdict.Pass {
		return trial, nil
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	// The list may have changed during the probe.
	if spec.Name, err = r.freeName(name, spec); err != nil {
		return Trial{}, err
	}
	trial.Spec.Name = spec.Name
	return trial, r.create(statefile.Entry{Fleet: spec}, by)
}

// likeLast copies what last has of its own, and leaves the rest to the settings.
func (r *Roster) likeLast(spec fleet.Spec, last *member) fleet.Spec {
	settings := r.config.Settings
	spec.SkipVerify, spec.CAFile = last.spec.SkipVerify, last.spec.CAFile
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
	if twin := r.atEndpoint(spec); twin != nil {
		return "", refusal{ErrConflict, fmt.Sprintf("%s is already there, as %s", spec.URL(), twin.spec.Name)}
	}
	if v.byName[name] != nil {
		return "", refusal{ErrConflict, fmt.Sprintf("there is already a fleet named %s", name)}
	}
	taken := make([]string, len(v.members))
	for i, m := range v.members {
		taken[i] = m.spec.Name
	}
	return cmp.Or(name, fleet.NextName(taken)), nil
}
