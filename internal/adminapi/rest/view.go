package rest

import (
	"maps"
	"os"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/adminapi/api"
	"callgate/internal/buildinfo"
	"callgate/internal/membership/roster"
)

func (s *server) apiStatus() api.Status {
	status := api.Status{
		Role: api.Ingress, Version: buildinfo.Version(), PID: os.Getpid(),
		Started: s.Process.Started(), Stopping: s.Process.Stopping(), Settled: s.Roster.Active(),
		Queue: s.Pool.Waiting(), Fleets: s.apiFleets(), Removed: []api.Removed{},
		OldProcesses: append([]int{}, s.Process.Elders()...), Certificates: map[string]time.Time{},
	}
	status.Settled = status.Settled && s.Roster.Active() // both before the counts and after
	maps.Copy(status.Certificates, s.Process.Certificates())
	status.CertificateProblems = map[string]string{}
	for _, state := range s.Certificates.States() {
		if state.Trouble != "" {
			status.CertificateProblems[state.Name] = state.Trouble
		}
	}
	if s.Workers {
		status.Role = api.Host
	}
	for _, f := range s.Pool.Snapshot() {
		if f.Removed {
			status.Removed = append(status.Removed, api.Removed{ID: string(f.ID), Name: f.Name, URL: f.URL, Load: apiLoad(f)})
		}
	}
	if configured, trouble := s.Process.Redis(); trouble != nil {
		status.Redis = &api.Redis{Reason: trouble.Error()}
	} else if configured {
		status.Redis = &api.Redis{Up: true}
	}
	return status
}

func (s *server) apiFleets() []api.Fleet {
	fleets := s.Roster.Fleets()
	all := make([]api.Fleet, len(fleets))
	for i, f := range fleets {
		all[i] = apiFleet(f)
	}
	return all
}

func apiFleet(f roster.Fleet) api.Fleet {
	health := api.Down
	if f.Health.Up {
		health = api.Up
	}
	return api.Fleet{
		ID: string(f.ID), Name: f.Name, URL: f.URL, Health: health, Reason: f.Health.Reason, Since: f.Health.Since, State: string(f.State),
		Failing: apiFailing(f.Failing), Load: apiLoad(f.Status), Cap: f.Cap, Free: f.Free, Reserved: f.Reserved,
		Source: f.Spec.Source, TTLSeconds: f.TTL.Seconds(),
		ProbedAt: f.Health.ProbedAt, LastReport: apiReport(f.Health.Last.Report),
	}
}

func apiFailing(f balancer.Failing) *api.Failing {
	if f.IsZero() {
		return nil
	}
	return &api.Failing{Since: f.Since, Reason: f.Reason, NextTrial: f.NextTrial}
}

func apiLoad(f balancer.Status) api.Load {
	return api.Load{Calls: f.Calls, InOldProcesses: f.Guests, ViaOtherIngresses: f.Foreign}
}

func apiReport(r *healthcheck.Report) *api.Report {
	if r == nil {
		return nil
	}
	return &api.Report{Calls: r.Calls, Max: r.Max, Available: r.Available}
}

func apiAdded(probe roster.ProbeResult, dryRun bool) api.Added {
	spec, report := probe.Spec, apiReport(probe.Verdict.Report)
	added := api.Added{Name: spec.Name, URL: spec.URL(), DryRun: dryRun, Cap: probe.Cap, Report: report}
	if probe.Cap == balancer.AutoCap {
		added.Cap = report.Max
	}
	if spec.TLS && spec.SkipVerify {
		added.Verify = "none"
	} else if spec.TLS {
		added.Verify = "required"
	}
	return added
}
