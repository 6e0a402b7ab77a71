package rest

import (
	"maps"
	"os"
	"time"

	"callgate/balancer"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/buildinfo"
	"callgate/internal/fleet"
	"callgate/internal/membership/roster"
)

func (s *server) apiStatus() api.Status {
	status := api.Status{
		Role: api.Ingress, Version: buildinfo.Version(), PID: os.Getpid(),
		Started: s.Process.Started(), Stopping: s.Process.Stopping(), Settled: s.Roster.Active(),
		Queue: s.Pool.Waiting(), Held: s.Held(), Pools: s.Pools(s.AllFleets()), Fleets: s.apiFleets(), Removed: []api.Removed{},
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
	for _, f := range s.RemovedFleets() {
		status.Removed = append(status.Removed, f.AsRemoved())
	}
	if configured, trouble := s.Process.Redis(); trouble != nil {
		status.Redis = &api.Redis{Reason: trouble.Error()}
	} else if configured {
		status.Redis = &api.Redis{Up: true}
	}
	return status
}

func (s *server) apiFleets() []api.Fleet {
	fleets := s.Fleets()
	all := make([]api.Fleet, len(fleets))
	for i, f := range fleets {
		all[i] = f.Fleet
	}
	return all
}

func apiAdded(probe roster.ProbeResult, dryRun bool) api.Added {
	spec, report := probe.Spec, adminapi.DescribeReport(probe.Verdict.Report)
	added := api.Added{Name: spec.Name, URL: spec.URL(), Pool: fleet.PoolName(spec.Pool), DryRun: dryRun, Cap: probe.Cap, Report: report}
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
