package admin

import (
	"maps"
	"os"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/adminapi/api"
	"callgate/internal/buildinfo"
	"callgate/internal/fleet/roster"
)

func (a *Admin) apiStatus() api.Status {
	status := api.Status{
		Role: api.Ingress, Version: buildinfo.Version(), PID: os.Getpid(),
		Started: a.Process.Started(), Stopping: a.Process.Stopping(), Settled: a.Roster.Active(),
		Queue: a.Pool.Waiting(), Fleets: a.apiFleets(), Removed: []api.Removed{},
		OldProcesses: append([]int{}, a.Process.Elders()...), Certificates: map[string]time.Time{},
	}
	status.Settled = status.Settled && a.Roster.Active() // both before the counts and after
	maps.Copy(status.Certificates, a.Process.Certificates())
	if a.Workers {
		status.Role = api.Host
	}
	for _, f := range a.Pool.Snapshot() {
		if f.Removed {
			status.Removed = append(status.Removed, api.Removed{Name: f.Name, URL: f.URL, Load: apiLoad(f)})
		}
	}
	if configured, trouble := a.Process.Redis(); trouble != nil {
		status.Redis = &api.Redis{Reason: trouble.Error()}
	} else if configured {
		status.Redis = &api.Redis{Up: true}
	}
	return status
}

func (a *Admin) apiFleets() []api.Fleet {
	fleets := a.Roster.Fleets()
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
		Name: f.Name, URL: f.URL, Health: health, Reason: f.Health.Reason, Since: f.Health.Since, State: string(f.State),
		Load: apiLoad(f.Status), Cap: f.Cap, Free: f.Free, Reserved: f.Reserved,
		Source: f.Spec.Source, TTLSeconds: f.TTL.Seconds(),
		ProbedAt: f.Health.ProbedAt, LastReport: apiReport(f.Health.Last.Report),
	}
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

func apiAdded(trial roster.ProbeResult, dryRun bool) api.Added {
	spec, report := trial.Spec, apiReport(trial.Verdict.Report)
	added := api.Added{Name: spec.Name, URL: spec.URL(), DryRun: dryRun, Cap: trial.Cap, Report: report}
	if trial.Cap == balancer.AutoCap {
		added.Cap = report.Max
	}
	if spec.TLS && spec.SkipVerify {
		added.Verify = "none"
	} else if spec.TLS {
		added.Verify = "required"
	}
	return added
}
